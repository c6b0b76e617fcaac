"""Names and units for the columns, from the rows above the data."""

import re
import unicodedata
from collections import Counter

from sensors.sources.exports.cells import TIMES, Cell, classify
from sensors.sources.exports.layout import words
from sensors.sources.exports.layout.extent import Column, Extent, filled_width
from sensors.sources.exports.problems import ExportProblem
from sensors.sources.exports.tables.grid import Record

_ROWS_SEARCHED = 40


def clean_name(text: str) -> str:
    return re.sub(r"\s*[\x00-\x1f]+\s*", " ", unicodedata.normalize("NFC", text)).strip().strip("\ufeff")


def find_header(extent: Extent, header_line: int | None) -> Record | None:
    if header_line:
        return extent.above[0]
    columns = extent.columns(max(filled_width(row.cells) for row in extent.rows))
    used = [column for column in columns if column.kind is not Cell.EMPTY]
    scored = [(_score(record, used), -record.line, record) for record in extent.above[-_ROWS_SEARCHED:]]
    return max(scored)[2] if scored and max(scored)[0] > 0 else None


def _cell(record: Record, column: Column) -> str:
    return clean_name(record.cells[column.index]) if column.index < len(record.cells) else ""


def _score(record: Record, columns: list[Column]) -> float:
    """How much a row looks like names: it covers the columns with distinct words that are not units."""
    names = [name for column in columns if (name := _cell(record, column))]
    if 2 * len(names) < len(columns) or (len(names) == 1 and len(columns) > 1 and len(record.cells) == 1):
        return 0.0
    label = record.cells[0]
    score = 2 * len(names) / len(columns) + len(set(names)) / len(names)
    if words.is_a(words.TAG, label) or any(words.is_a(words.TIME, _cell(record, column)) for column in columns[:50]):
        score += 1
    else:
        score -= sum(classify(name) is not Cell.TEXT for name in names) / len(names)
    score -= words.is_a(words.DESCRIPTION, label) + words.is_a(words.UNIT, label)
    score -= 1.5 * sum(map(words.is_unit, names)) / len(names) + 0.2 * sum(" " in name for name in names) / len(names)
    return max(score, 0.01)


def align_header(header: Record, extent: Extent) -> Record:
    """Mend a header with one heading fewer than the rows have cells, or refuse one that cannot be matched."""
    width = Counter(filled_width(row.cells) for row in extent.rows).most_common(1)[0][0]
    if width <= len(header.cells):
        return header
    cells = header.cells
    if width == len(cells) + 1:
        first, second = (column.kind for column in extent.columns(2))
        if (first, second) == (Cell.DATE, Cell.CLOCK) and words.is_a(words.TIME, cells[0]):
            return Record(header.line, [cells[0], *cells])
        # Row labels without a heading, as R writes them.
        if (first in TIMES) != words.is_a(words.TIME, cells[0]) and (first in TIMES or second in TIMES):
            return Record(header.line, ["", *cells])
    raise ExportProblem(
        f"The header has {len(cells)} names and the rows have {width} cells. If decimal commas stand between "
        "separating commas, export again with semicolons. If the names are on another line, say which.",
        line=header.line,
        setting=("header_line", "1"),
    )


def label_columns(columns: list[Column], header: Record, above: list[Record]) -> None:
    others = [record for record in above[-_ROWS_SEARCHED:] if record.line != header.line]
    legend = {
        clean_name(record.cells[0]).rstrip(":").strip(): clean_name(record.cells[1])
        for record in above
        if record.line < header.line and len(record.cells) > 1
    }
    for column in columns:
        column.name = _cell(header, column)
    values = [column for column in columns if column.name and column.kind not in TIMES]
    # Headings such as Point_1 that a legend above the table spells out.
    if values and all(legend.get(column.name) and re.fullmatch(r"[A-Za-z _]+\d+", column.name) for column in values):
        spelled = [legend[column.name] for column in values]
        if len({column.name.rstrip("0123456789") for column in values}) == 1 and len(set(spelled)) == len(values):
            for column, name in zip(values, spelled, strict=True):
                column.name = name
    for record in others:
        units = [_cell(record, column) for column in values]
        below = record.line > header.line and 2 * sum(map(words.is_unit, units)) >= max(len(units), 1)
        if below or words.is_a(words.UNIT, record.cells[0]):
            for column, unit in zip(values, units, strict=True):
                column.unit = unit.strip("[]()") if unit != "-" else ""
            break


def tell_apart(values: list[Column], header: Record, above: list[Record]) -> None:
    """Complete names that repeat, such as "Value" or a channel with its Min and Max, from another heading row."""
    if len({column.name for column in values}) == len(values) and all(column.name for column in values):
        return
    for record in sorted(above[-_ROWS_SEARCHED:], key=lambda record: abs(record.line - header.line)):
        if record.line == header.line or words.is_a(words.UNIT, record.cells[0]):
            continue
        # A heading that spans several columns stands over the first of them.
        spanned: list[str] = []
        for cell in record.cells + [""] * (values[-1].index + 1 - len(record.cells)):
            spanned.append(clean_name(cell) or (spanned[-1] if spanned else ""))
        names = []
        for column in values:
            parts = [column.name, spanned[column.index]][:: 1 if record.line > header.line else -1]
            names.append(".".join(part for part in parts if part and not words.is_a(words.VALUE, part)))
        if len(set(names)) == len(values) and all(names):
            for column, name in zip(values, names, strict=True):
                column.name = name
            return
