"""Fill a template and write it as one file that opens offline."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from monitoring.delivery.messages import counted
from monitoring.result_files import replacing
from sensors.timebase import describe_duration


def write_page(template: str, path: Path, filters: dict[str, Any], **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("monitoring.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"duration": describe_duration, "counted": counted, "thousands": "{:,}".format} | filters
    plotly = Markup((files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"))
    with replacing(path) as file:
        environment.get_template(template).stream(plotly=plotly, **content).dump(file, encoding="utf-8")
