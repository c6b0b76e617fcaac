"""The commands that start from an export: `inspect` and `init`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipelines.cli.output import AsJson, print_json, print_lines, working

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
_NOT_READING_OPTIONS = ("file", "files", "out", "force", "as_json")
_TAGS_LISTED = 100


def _reading_options(context: typer.Context) -> tuple[dict[str, Any], "ReadOptions"]:
    """The reading flags that were given, as the plant file would spell them and as checked options."""
    from pydantic import ValidationError

    from estimators.errors import InputError
    from pipelines.plant.mistakes import describe_mistakes
    from sensors.historian.options import ReadOptions

    given = {
        key: value for key, value in context.params.items() if value is not None and key not in _NOT_READING_OPTIONS
    }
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


def inspect(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="CSV, text, workbook or Parquet export; text may be gzipped.")],
    out: Annotated[Path | None, typer.Option(help="Write a clean CSV: time in UTC, and a column a tag.")] = None,
    timezone: Timezone = None,
    dayfirst: Dayfirst = None,
    start: Start = None,
    interval: Interval = None,
    same_time: SameTime = None,
    time_column: TimeColumn = None,
    time_format: TimeFormat = None,
    tag_column: TagColumn = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_line: HeaderLine = None,
    good_quality: GoodQuality = None,
    states: States = None,
    as_json: AsJson = False,
) -> None:
    """Show how an export is read. Whatever is not given is detected."""
    with working(f"Reading {file}", as_json=as_json):
        from estimators.errors import InputError
        from monitoring.result_files import fraction_digits, write_table
        from sensors.historian.export import read_export

        if out and out.exists() and file.exists() and out.samefile(file):
            raise InputError(f"{out}: --out would overwrite the export itself. Choose another name.")
        export = read_export(file, _reading_options(context)[1])
        if out:
            digits = fraction_digits(rows.time_ns for rows in export.groups)
            write_table(out, list(export.reading.tags), export.slices(most_cells=1_000_000), digits)
    summary = export.summary()
    if as_json:
        print_json(summary)
    else:
        print_lines([*_describe(summary), *([f"Wrote {out}"] if out else [])])


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    details = [f"{key} {summary[key]!r}" for key in ("sheet", "encoding", "separator", "decimal") if summary[key]]
    yield f"{summary['file']}: {summary['layout']} table, {', '.join([summary['format'], *details])}"
    yield f"Time: {summary['clock']}; stamps with no offset are in {summary['timezone']}"
    yield f"{summary['rows']:,} rows and {len(summary['tags']):,} tags, from {summary['first']} to {summary['last']}"
    tags = list(summary["tags"].items())
    labels = [f"{name} ({tag['unit']})" if tag["unit"] else name for name, tag in tags[:_TAGS_LISTED]]
    width = min(max(map(len, [*labels, "tag"])), 48)
    yield f"\n  {'tag':<{width}} {'values':>10} {'blank':>8} {'bad':>8} {'lowest':>12} {'highest':>12}"
    for label, (_, tag) in zip(labels, tags, strict=False):
        low, high = ("" if tag[key] is None else f"{tag[key]:.6g}" for key in ("lowest", "highest"))
        texts = ", ".join(f"{text} x{count:,}" for text, count in list((tag["bad"] | tag["states"]).items())[:3])
        counts = f"{tag['good']:>10,} {tag['blank']:>8,} {sum(tag['bad'].values()):>8,}"
        yield f"  {label:<{width}} {counts} {low:>12} {high:>12}  {texts}".rstrip()
    if len(tags) > _TAGS_LISTED:
        yield f"  and {len(tags) - _TAGS_LISTED:,} more, which --json lists"
    yield ""
    if summary["duplicate_rows"]:
        yield f"Merged {summary['duplicate_rows']:,} row(s) that repeat another at the same time"
    yield from (f'Skipped column "{name}": {reason}' for name, reason in summary["skipped_columns"].items())
    yield from (f"Skipped {example}" for example in summary["skipped_examples"])
    if more := summary["skipped_lines"] - len(summary["skipped_examples"]):
        yield f"Skipped {more:,} more lines"
    yield from (f"Warning: {warning}" for warning in summary["warnings"])


def init(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(help="Exports, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="PLANT", help="The plant file to write.")] = Path("plant.toml"),
    force: Annotated[bool, typer.Option("--force", help="Overwrite an existing plant file.")] = False,
    timezone: Timezone = None,
    dayfirst: Dayfirst = None,
    start: Start = None,
    interval: Interval = None,
    same_time: SameTime = None,
    time_column: TimeColumn = None,
    time_format: TimeFormat = None,
    tag_column: TagColumn = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_line: HeaderLine = None,
    good_quality: GoodQuality = None,
    states: States = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented plant file that runs as it is."""
    with working("Reading the exports", as_json=as_json):
        from estimators.errors import InputError
        from pipelines import progress
        from pipelines.plant.starter import write_starter

        if out.is_dir() or (out.exists() and not force):
            raise InputError(f"{out} exists already. Choose another --out, or pass --force to overwrite a file.")
        starter = write_starter(files, out, _reading_options(context)[0], progress.report)
    healthy = [moment.isoformat() for moment in starter.healthy]
    if as_json:
        print_json({"plant": str(out), "healthy": healthy, "tags": starter.tags, "warnings": starter.warnings})
        return
    print_lines(
        [
            *(f"Warning: {warning}" for warning in starter.warnings),
            f"Wrote {out}, with a drift monitor of {len(starter.tags)} tags.",
            f"It takes {healthy[0]} to {healthy[1]} as healthy. Check that, and the time zone. Then:",
            f"  plantwatch run {out}",
            f"  plantwatch export {out} --out results",
        ]
    )
