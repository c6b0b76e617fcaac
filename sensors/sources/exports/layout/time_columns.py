"""Which columns hold the time."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from estimators.arrays import Floats
from estimators.errors import nearest_hint
from sensors.signals.samples import fold_name
from sensors.signals.timebase import SECOND_NS, UNIT_NS
from sensors.sources.exports.cells import TIMES, Cell
from sensors.sources.exports.clock.numeric import NumberClock, clock_numbers, recognise_dates
from sensors.sources.exports.layout import words
from sensors.sources.exports.layout.extent import Column
from sensors.sources.exports.options import ReadOptions
from sensors.sources.exports.problems import ExportProblem


@dataclass
class TimeColumns:
    """The columns that together give one time a row."""

    main: Column
    number: NumberClock | None = None
    time_of_day: Column | None = None
    milliseconds: Column | None = None
    # Month, day, hour and so on, where `main` is the year.
    calendar_parts: list[Column] = field(default_factory=list)

    @property
    def columns(self) -> list[Column]:
        return [self.main, *filter(None, [self.time_of_day, self.milliseconds]), *self.calendar_parts]

    @property
    def is_dated(self) -> bool:
        return self.number.kind != "time elapsed" if self.number else self.main.kind is not Cell.CLOCK


def find_column(name: str, columns: list[Column], key: str) -> Column:
    for column in columns:
        if fold_name(column.name) == fold_name(name):
            return column
    hint = nearest_hint(name, [column.name for column in columns if column.name])
    raise ExportProblem(f'{key} is "{name}", but there is no such column. {hint}')


def _numbers(column: Column) -> Floats:
    numbers = clock_numbers(pa.array(column.cells, pa.string()))
    return numbers[np.isfinite(numbers)]


def _number_clock(column: Column, *, is_first: bool, chosen: bool) -> NumberClock | None:
    name = fold_name(column.name)
    named, elapsed = words.TIME.fullmatch(name), words.ELAPSED.fullmatch(name)
    if column.kind is not Cell.NUMBER or not (named or elapsed or is_first or chosen):
        return None
    numbers = _numbers(column)
    steps = np.diff(numbers)
    runs = len(steps) > 0 and np.ptp(numbers) > 0 and max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.95
    unit = (elapsed["unit"] or elapsed["bare"]) if elapsed else column.unit.lower()
    if clock := recognise_dates(numbers):
        if clock.kind == "spreadsheet days" and clock.unit_ns > 1e13:
            # Seconds since the start of a test pass through the same range.
            is_date = (numbers % 1 != 0).any() or "dat" in name
            is_date &= unit not in UNIT_NS and (np.median(np.abs(steps)) < 1 if runs and "dat" not in name else True)
        else:
            is_date = True
        even = runs and np.median(np.abs(steps - np.median(steps))) <= 0.01 * abs(np.median(steps))
        stamp_like = named and (runs or bool(words.ELAPSED.fullmatch(name)) or "dat" in name or "stamp" in name)
        if is_date and (chosen or stamp_like or even):
            return clock
    if chosen or (elapsed and runs and (name != "t" or is_first) and (unit is None or unit in UNIT_NS)):
        return NumberClock("time elapsed", UNIT_NS.get(unit or "s", SECOND_NS))
    return None


def _is_time_of_day(column: Column) -> bool:
    if column.kind is Cell.NUMBER and words.is_a(words.TIME, column.name) and words.is_a(words.ELAPSED, column.name):
        numbers = _numbers(column)
        return bool(((numbers >= 0) & (numbers < 1)).all())
    return column.kind is Cell.CLOCK


def _is_date_only(clock: TimeColumns) -> bool:
    if clock.number:
        return clock.is_dated and clock.number.kind != "Unix time" and not (_numbers(clock.main) % 1).any()
    cells = [cell for cell in clock.main.cells if cell.strip()]
    at_midnight = all("00:00:00" in cell or cell.endswith((" 0:00", " 00:00")) for cell in cells)
    return clock.main.kind is Cell.DATE or (clock.main.kind is Cell.DATE_TIME and at_midnight)


def _calendar_parts(columns: list[Column]) -> list[Column]:
    parts: list[Column] = []
    for word in words.CALENDAR_PARTS:
        found = [column for column in columns if column.kind is Cell.NUMBER and words.is_a(word, column.name)]
        if not found:
            break
        parts.append(found[0])
    return parts if len(parts) >= 3 else []


def find_time_columns(columns: list[Column], options: ReadOptions) -> list[TimeColumns]:
    """Every clock in the table, from left to right."""
    chosen = find_column(options.time_column, columns, "time_column") if options.time_column else None
    if options.time_format and not chosen:
        chosen = next((column for column in columns if words.is_a(words.TIME, column.name)), columns[0])
    clocks = []
    for column in columns:
        if column.kind in TIMES or (column is chosen and (options.time_format or column.kind is not Cell.NUMBER)):
            clocks.append(TimeColumns(column))
        elif number := _number_clock(column, is_first=column is columns[0], chosen=column is chosen):
            clocks.append(TimeColumns(column, number))
    if any(clock.is_dated and not clock.number for clock in clocks):
        # Beside written dates, a counter such as "Run time" is a tag, unless its heading says that it is a clock.
        clocks = [c for c in clocks if not c.number or c.main is chosen or words.is_a(words.CLOCK_NUMBER, c.main.name)]
    if not any(clock.is_dated for clock in clocks) and (parts := _calendar_parts(columns)):
        clocks = [TimeColumns(parts[0], calendar_parts=parts[1:]), *(c for c in clocks if c.main not in parts)]

    taken: set[int] = set()
    for clock in clocks:
        if clock.main.index in taken:
            continue
        if _is_date_only(clock) or len(clock.calendar_parts) == 2:
            free = [column for column in columns if column.index not in taken and _is_time_of_day(column)]
            # The nearest one, and the one on the right of two that are as near.
            clock.time_of_day = min(free, key=lambda column: abs(column.index - clock.main.index - 0.1), default=None)
        following = max(column.index for column in clock.columns) + 1
        if following < len(columns) and words.is_a(words.MILLISECONDS, columns[following].name):
            clock.milliseconds = columns[following]
        taken.update(column.index for column in clock.columns[1:])
    clocks = [clock for clock in clocks if clock.main.index not in taken]
    return [clock for clock in clocks if chosen in clock.columns] if chosen else clocks
