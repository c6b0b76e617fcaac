"""The flags and checks that the analysis commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd

    from estimators.models import Model
    from sensors.records import SampledRecords

Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report with pictures.")]
Dt = Annotated[
    float | None,
    typer.Option(metavar="S", help="Seconds between rows with no clock; or a longer step to average over."),
]
PlantModel = Annotated[Path, typer.Argument(metavar="MODEL", help="The plant's model file, such as identify writes.")]
Weight = Annotated[
    Path | None, typer.Option(metavar="MODEL", help="A filter with one input that passes the frequencies that matter.")
]
Desired = Annotated[
    Path | None,
    typer.Option(metavar="MODEL", help="The wanted response from set-points to outputs. Default: each loop's own."),
]


def names(flag: str, text: str) -> list[str]:
    import csv

    from estimators.errors import InputError

    if found := [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]:
        return found
    raise InputError(f"{flag} names no tag. Write it as {flag} A,B.")


def optional_model(path: Path | None) -> "Model | None":
    from sensors.model_files import read_model

    return read_model(path) if path else None


def refuse_overwriting(written: Iterable[Path | None], read: Iterable[Path | None]) -> None:
    from estimators.errors import InputError

    sources = {path.resolve() for path in read if path}
    for path in filter(None, written):
        if path.resolve() in sources:
            raise InputError(f"{path} is one of the files that are read, and would be overwritten. Choose another.")


def read_log(
    context: typer.Context, files: list[Path], first: list[str], second: list[str], dt: float | None
) -> tuple[list["pd.DataFrame"], list["pd.DataFrame"], "SampledRecords"]:
    """Two groups of tags, each as a table a file."""
    import pandas as pd

    from pipelines.cli.reading_flags import reading_options
    from sensors.records import read_records

    data = read_records(files, first + second, reading_options(context)[1], dt)
    tables = [pd.DataFrame(record, columns=data.tags, copy=False) for record in data.records]
    return [t.iloc[:, : len(first)] for t in tables], [t.iloc[:, len(first) :] for t in tables], data
