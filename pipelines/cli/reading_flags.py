"""The flags that say how to read an export. Each is also a key of a `files` source."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sensors.historian.options import ReadOptions

Timezone = Annotated[
    str | None,
    typer.Option(metavar="TZ", help="Zone of time stamps with no offset, such as Europe/Stockholm. Default: UTC."),
]
Dayfirst = Annotated[bool | None, typer.Option("--dayfirst/--no-dayfirst", help="Whether 03/02/2026 is 3 February.")]
Start = Annotated[
    str | None,
    typer.Option(metavar="T", help='When a file with no full date begins, or "filename" to take it from the name.'),
]
Interval = Annotated[str | None, typer.Option(help="Time between rows in a file with no clock, such as 20s.")]
SameTime = Annotated[str | None, typer.Option(help="For different rows with one stamp: average, spread or last.")]
TimeColumn = Annotated[str | None, typer.Option(help="Name of the time column.")]
TimeFormat = Annotated[str | None, typer.Option(help="Spelling of the time, in strptime codes such as %d.%m.%Y %H:%M.")]
TagColumn = Annotated[str | None, typer.Option(help="Column that names each row's tag, in a long table.")]
Encoding = Annotated[str | None, typer.Option(help="Text encoding, such as cp1250.")]
Separator = Annotated[str | None, typer.Option(help="Separator: one character, tab or space.")]
Decimal = Annotated[str | None, typer.Option(help="Decimal mark: . or ,")]
Sheet = Annotated[str | None, typer.Option(help="Sheet of a workbook.")]
HeaderLine = Annotated[int | None, typer.Option(help="Line that holds the column names, counted from 1.")]
GoodQuality = Annotated[str | None, typer.Option(metavar="A,B", help="Quality flags or codes that mean good.")]
States = Annotated[str | None, typer.Option(metavar="NAME=N,...", help="Numbers for state texts, such as Charging=1.")]


def reading_options(context: typer.Context) -> tuple[dict[str, Any], "ReadOptions"]:
    """The reading flags that were given, as the plant file would spell them and as checked options."""
    from pydantic import ValidationError

    from estimators.errors import InputError
    from pipelines.plant.mistakes import describe_mistakes
    from sensors.historian.options import ReadOptions

    keys = {field.alias or name for name, field in ReadOptions.model_fields.items()}
    given = {key: value for key, value in context.params.items() if value is not None and key in keys}
    if "good_quality" in given:
        given["good_quality"] = given["good_quality"].split(",")
    if "states" in given:
        given["states"] = {
            name: number for name, _, number in (pair.partition("=") for pair in given["states"].split(","))
        }
    try:
        options = ReadOptions.model_validate(given)
    except ValidationError as error:
        raise InputError("\n".join(describe_mistakes(error, ReadOptions, given, []))) from None
    return given | {key: getattr(options, key) for key in ("timezone", "start", "states") if key in given}, options
