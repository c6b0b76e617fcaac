"""Sheets of Excel workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from estimators.errors import nearest_hint
from sensors.sources.exports import limits
from sensors.sources.exports.problems import ExportProblem, NoRows, Unfinished
from sensors.sources.exports.tables.grid import Body, Grid, Record, check_width, head_length

_CHUNK_CELLS = 500_000


class SheetTable:
    unfinished_line: Record | None = None

    def __init__(self, name: str, rows: Sequence[Sequence[object]], header_line: int) -> None:
        self.name, self._rows = name, rows
        check_width(len(rows[0]))
        count = head_length(len(rows[0])) + header_line
        self.head = [Record(line, [_text(cell) for cell in row]) for line, row in enumerate(rows[:count], 1)]

    def grids(self, body: Body) -> Iterator[Grid]:
        step = max(1, _CHUNK_CELLS // body.width)
        for start in range(body.first_line - 1, len(self._rows), step):
            rows = self._rows[start : start + step]
            columns = [_column([row[index] for row in rows]) for index in range(body.width)]
            yield Grid(columns, np.arange(start + 1, start + 1 + len(rows)))


def _column(cells: list[object]) -> pa.Array:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    return pa.array([_text(cell) for cell in cells], pa.string())


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # A number with an exponent reads the same under any decimal mark that the sheet's texts may use.
        return str(int(cell)) if cell.is_integer() else np.format_float_scientific(cell)
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell % timedelta(days=1)).time()
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="milliseconds")
    return str(cell)


def open_sheets(path: Path, wanted: str | None, header_line: int) -> list[SheetTable]:
    """The sheets that hold anything, or the one that was asked for."""
    try:
        with path.open("rb") as file:
            if file.read(2) == b"PK":
                _check_archive(path)
            file.seek(0)
            workbook = CalamineWorkbook.from_filelike(file)
        names = workbook.sheet_names
        if wanted is not None and wanted not in names:
            raise ExportProblem(f'There is no sheet "{wanted}". {nearest_hint(wanted, names)}')
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([wanted] if wanted else names)
        }
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise Unfinished(
            f"The workbook is cut off, damaged or locked by a password ({error}). Save it again as .xlsx or CSV."
        ) from None
    tables = [SheetTable(name, rows, header_line) for name, rows in sheets.items() if rows]
    if not tables:
        raise NoRows("The workbook is empty. Export it again.")
    return tables


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if not any(member.filename.startswith(("xl/", "content.xml")) for member in members):
            raise ExportProblem("This is a zip archive and not a workbook. Unpack it first.")
        if sum(member.file_size for member in members) > limits.WORKBOOK_UNPACKED_BYTES:
            raise ExportProblem(
                f"The workbook unpacks past the limit of {limits.WORKBOOK_UNPACKED_BYTES // limits.MIB:,} MiB. "
                "Save it as CSV."
            )
        for member in members:
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
                _check_sheet_extent(archive, member)


def _check_sheet_extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell in a far corner would exhaust the memory."""
    width = height = 0
    with archive.open(member) as xml:
        tail = b""
        while piece := xml.read(4 * limits.MIB):
            text = tail + piece
            tail = text[-40:]
            for letters in set(re.findall(rb' r="([A-Z]{1,3})\d', text)):
                width = max(width, sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])))
            height = max([height, *map(int, set(re.findall(rb' r="[A-Z]*(\d{1,9})"', text)))])
            if width * height > limits.WORKBOOK_CELLS:
                raise ExportProblem(
                    f"A sheet spans {height:,} rows by {width:,} columns, past the limit of "
                    f"{limits.WORKBOOK_CELLS:,} cells. Delete stray cells outside the table, or save it as CSV."
                )
