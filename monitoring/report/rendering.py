"""Fill a template and write it as one file that opens offline."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from monitoring.figures import Section, digits
from monitoring.report.drawing import diagram_view, heat_cells, photo_address, plot_view
from monitoring.writing import replacing
from sensors.common.wording import counted
from sensors.signals.timebase import describe_duration


@dataclass(frozen=True)
class AnalysisPage:
    """The answer comes first, with its `notes`. `gravity` colours it where it is a warning."""

    title: str
    subtitle: str
    verdict: str
    notes: Sequence[str]
    sections: Sequence[Section]
    gravity: Literal["", "medium", "high"] = ""

    def text(self) -> str:
        return page_text("analysis.html", {}, page=self)

    def write(self, path: Path) -> None:
        with replacing(path) as file:
            file.write(self.text().encode())


def template_environment(filters: dict[str, Any], *loaders: BaseLoader) -> Environment:
    """The report's templates and filters, after those of the caller."""
    environment = Environment(
        loader=ChoiceLoader([*loaders, PackageLoader("monitoring.report", "assets")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"duration": describe_duration, "counted": counted, "thousands": "{:,}".format} | filters
    environment.filters |= {
        draw.__name__: draw for draw in (digits, plot_view, heat_cells, diagram_view, photo_address)
    }
    return environment


def plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def page_text(template: str, filters: dict[str, Any], **content: Any) -> str:
    return template_environment(filters).get_template(template).render(plotly=Markup(plotly_script()), **content)
