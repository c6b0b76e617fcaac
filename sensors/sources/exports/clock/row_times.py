"""The time of each row of a block, whichever way the file gives it."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.arrays import Integers
from sensors.signals.timebase import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, describe_duration, to_ns
from sensors.sources.exports.cells import Cell
from sensors.sources.exports.clock.date_order import OrderEvidence, check_order
from sensors.sources.exports.clock.numeric import clock_numbers
from sensors.sources.exports.clock.stamps import NO_TIME, DateOrder, Times, calendar_days, native_times, parse_stamps
from sensors.sources.exports.clock.undated import RollingClock, start_from_name, what_is_missing
from sensors.sources.exports.layout import words
from sensors.sources.exports.layout.roles import Block
from sensors.sources.exports.options import ReadOptions
from sensors.sources.exports.problems import ExportProblem, NoClock, NoDate, excerpt
from sensors.sources.exports.tables.grid import Grid

_START_EXAMPLE = ("start", "2026-02-03T00:00:00 (when the file begins)")


class RowTimes:
    """Keeps its place between chunks, so it is given each chunk once and in order."""

    def __init__(
        self, block: Block, options: ReadOptions, zone: ZoneInfo, path: Path, order: Callable[[], DateOrder]
    ) -> None:
        self._block, self._options, self._zone, self._order = block, options, zone, order
        self._start = start_from_name(path) if isinstance(options.start, str) else options.start
        self._rolling = RollingClock(self._start) if self._start else None
        self._rows_seen = 0
        self.first_elapsed_ns: int | None = None
        self._check_complete()
        self.plain_types: dict[int, pa.DataType] = {}

    def _check_complete(self) -> None:
        clock = self._block.clock
        if clock is None and (self._start is None or self._options.interval_ns is None):
            raise NoClock(
                "The file has no time column that can be recognised. If it has one, name it with time_column, and its "
                'spelling with time_format. If not, give both start and the time between rows, as interval = "20s".',
                setting=_START_EXAMPLE if self._start is None else ("interval", '"20s"'),
            )
        if clock and not clock.is_dated and self._start is None and not self._options.time_format:
            examples = pa.array([cell for cell in clock.main.cells if cell.strip()], pa.string())
            lack = (
                "is time elapsed with no date" if clock.number else what_is_missing(parse_stamps(examples, self._zone))
            )
            raise NoDate(
                f'"{excerpt(examples[0].as_py())}" in column "{clock.main.name}" {lack}.', setting=_START_EXAMPLE
            )

    def describe(self) -> str:
        clock = self._block.clock
        if clock is None:
            return f"no time column: a row every {describe_duration(self._options.interval_ns or 0)} from start"
        names = " and ".join(f'"{column.name or column.index + 1}"' for column in clock.columns)
        kind = f", {clock.number.kind}" if clock.number else ""
        return f"column {names}{kind}" + ("" if clock.is_dated else ", dated from start")

    def gather_order(self, grid: Grid, evidence: OrderEvidence) -> None:
        clock, second = self._block.clock, self._block.second_clock
        if clock and not clock.number and pa.types.is_string(grid.columns[clock.main.index].type):
            column = grid.columns[clock.main.index]
            stamps = parse_stamps(column, self._zone)
            if clock.time_of_day:
                stamps.time_of_day_ns = self._time_of_day(grid.columns[clock.time_of_day.index]).wall_ns
                stamps.found &= stamps.time_of_day_ns != NO_TIME
            second_ns = (
                second.number.times(grid.columns[second.main.index]).wall_ns if second and second.number else None
            )
            evidence.add(stamps, column, grid.lines, second_ns)

    def read(self, grid: Grid) -> Times:
        clock = self._block.clock
        if clock is None:
            return self._count_rows(grid)
        column = grid.columns[clock.main.index]
        if self._options.time_format:
            if clock.time_of_day:
                column = pc.binary_join_element_wise(column, grid.columns[clock.time_of_day.index], " ")
            return self._by_format(column, self._options.time_format)
        if clock.calendar_parts:
            times = _from_parts(
                [clock_numbers(grid.columns[part.index]) for part in [clock.main, *clock.calendar_parts]]
            )
        elif clock.number:
            times = clock.number.times(column)
            if not clock.is_dated:
                return self._from_elapsed(times.wall_ns)
        elif native := native_times(column):
            times = native
            self.plain_types = {clock.main.index: pa.timestamp("ns", None if times.offset_ns is None else "UTC")}
        else:
            times = self._from_text(column, grid.lines, clock.is_dated)
            self.plain_types = {}
        if clock.time_of_day:
            within = self._time_of_day(grid.columns[clock.time_of_day.index])
            times = Times(_add(times.wall_ns, within.wall_ns, floor_to_ns=DAY_NS), within.offset_ns)
        if clock.milliseconds:
            fraction_ns = (np.nan_to_num(clock_numbers(grid.columns[clock.milliseconds.index])) * 1e6).astype(np.int64)
            times.wall_ns = _add(times.wall_ns, fraction_ns, floor_to_ns=SECOND_NS)
        if times.offset_ns is None and any(words.is_a(words.UTC, column.name) for column in clock.columns):
            times.offset_ns = np.zeros(len(times.wall_ns), np.int64)
        return times

    def _from_text(self, column: pa.Array, lines: Integers, is_dated: bool) -> Times:
        stamps = parse_stamps(column, self._zone)
        if not is_dated and self._rolling:
            return Times(self._rolling.wall_ns(stamps))
        if not stamps.open_order.any():
            return stamps.times("day first")
        check_order(stamps, self._order(), column, lines)
        return stamps.times(self._order())

    def _time_of_day(self, column: pa.Array) -> Times:
        clock = self._block.clock
        if clock and clock.time_of_day and clock.time_of_day.kind is Cell.NUMBER:
            day_ms = np.round(clock_numbers(column) * 86_400_000)
            return Times(np.where(np.isnan(day_ms), NO_TIME, np.nan_to_num(day_ms).astype(np.int64) * 1_000_000))
        stamps = parse_stamps(column, self._zone)
        offset_ns = stamps.offset_ns if (stamps.offset_ns != NO_TIME).any() else None
        return Times(np.where(stamps.found & stamps.has_hour, stamps.time_of_day_ns, NO_TIME), offset_ns)

    def _after_start(self, elapsed_ns: Integers, found: np.ndarray) -> Times:
        assert self._start is not None
        utc_ns = np.where(found, to_ns(self._start, self._zone) + elapsed_ns, NO_TIME)
        return Times(utc_ns, np.zeros(len(utc_ns), np.int64))

    def _count_rows(self, grid: Grid) -> Times:
        """A row takes up an interval when it holds a number, even a row that is too damaged to read."""
        found = np.zeros(len(grid.lines), bool)
        for value in self._block.values:
            if not found.all():
                found |= ~np.isnan(clock_numbers(grid.columns[value.index]))
        damaged_lines = [record.line for record in grid.misfits if len(record.cells) > 1]
        place = self._rows_seen + np.cumsum(found) - 1 + np.searchsorted(damaged_lines, grid.lines)
        self._rows_seen += int(found.sum()) + len(damaged_lines)
        return self._after_start(place * (self._options.interval_ns or 0), found)

    def _from_elapsed(self, elapsed_ns: Integers) -> Times:
        found = elapsed_ns != NO_TIME
        if self.first_elapsed_ns is None and found.any():
            self.first_elapsed_ns = int(elapsed_ns[found][0])
        return self._after_start(elapsed_ns - (self.first_elapsed_ns or 0), found)

    def _by_format(self, column: pa.Array, time_format: str) -> Times:
        import pandas as pd

        try:
            datetime.strptime(datetime.now(self._zone).strftime(time_format), time_format)
            texts = column.cast(pa.string()).to_pandas().str.strip()
            parsed = pd.to_datetime(texts, format=time_format, errors="coerce", utc="%z" in time_format)
        except ValueError as error:
            raise ExportProblem(
                f"time_format is not valid: {error}.", setting=("time_format", '"%d.%m.%Y %H:%M:%S"')
            ) from None
        if not any(year in time_format for year in ("%Y", "%y", "%G")):
            raise ExportProblem("time_format has no year. For a clock without one, use start.", setting=_START_EXAMPLE)
        return native_times(pa.array(parsed)) or Times(np.full(len(column), NO_TIME))


def _add(coarse_ns: Integers, fine_ns: Integers, floor_to_ns: int) -> Integers:
    known = (coarse_ns != NO_TIME) & (fine_ns != NO_TIME)
    return np.where(known, coarse_ns // floor_to_ns * floor_to_ns + fine_ns, NO_TIME)


def _from_parts(parts: list[np.ndarray]) -> Times:
    known = (np.abs(parts) < 1e4).all(axis=0)
    year, month, day, *clock = (np.where(known, part, 0) for part in parts)
    days = calendar_days(year.astype(np.int64), month.astype(np.int64), day.astype(np.int64))
    within_ns = np.zeros(len(days), np.int64)
    for part, unit_ns in zip(clock, (HOUR_NS, MINUTE_NS, SECOND_NS), strict=False):
        within_ns += np.round(part * unit_ns).astype(np.int64)
    return Times(np.where(days == NO_TIME, NO_TIME, days * DAY_NS + within_ns))
