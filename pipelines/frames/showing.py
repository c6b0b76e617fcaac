"""A result's page in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from os import PathLike
from pathlib import Path

from monitoring.writing import replacing


class Shown(ABC):
    @abstractmethod
    def _page(self) -> str:
        """A whole HTML document that needs no network."""

    def _repr_html_(self) -> str:
        # In a frame of its own, where its styles and scripts cannot touch the notebook's.
        return (
            f'<iframe title="plantwatch" sandbox="allow-scripts" srcdoc="{escape(self._page())}" '
            'style="width:100%;height:900px;border:1px solid #d5dade;background:#fff;resize:vertical"></iframe>'
        )

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the page that a notebook shows, as one file that opens offline."""
        with replacing(Path(path)) as file:
            file.write(self._page().encode())
