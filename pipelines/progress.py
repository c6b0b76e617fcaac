"""A line that says what long work is doing. It shows only on a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.status import Status
from rich.text import Text

_shown: list[Status] = []


@contextmanager
def progress_line(text: str) -> Iterator[None]:
    if not (text and sys.stderr.isatty()):
        yield
        return
    with Console(stderr=True).status(Text(text), spinner="line") as status:
        _shown.append(status)
        try:
            yield
        finally:
            _shown.remove(status)


def show_progress(text: str) -> None:
    if _shown:
        _shown[-1].update(Text(text))
