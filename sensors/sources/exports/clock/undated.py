"""Clocks that lack the full date, completed from the `start` setting."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from estimators.arrays import Integers
from sensors.signals.timebase import DAY_NS, HOUR_NS, find_zone, to_ns
from sensors.sources.exports.clock.stamps import NO_TIME, Stamps, calendar_days
from sensors.sources.exports.problems import ExportProblem

_DATE_IN_NAME = re.compile(r"((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[T _-]?(\d\d)[-_.:]?(\d\d)(?:[-_.:]?(\d\d))?)?")


def start_from_name(path: Path) -> datetime:
    for match in _DATE_IN_NAME.finditer(path.name):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        try:
            return datetime(year, month, day, hour, minute, second)
        except ValueError:
            continue
    raise ExportProblem(
        'start is "filename", but the name holds no date such as 2026-02-03 or 20260203.',
        setting=("start", "2026-02-03T00:00:00"),
    )


def what_is_missing(stamps: Stamps) -> str:
    if stamps.month.any():
        return "has no year"
    if stamps.day.any():
        return "has a day but no month or year"
    return "is a time of day with no date" if stamps.has_hour.any() else "is minutes and seconds with no hour or date"


class RollingClock:
    """The first row falls at or after `start`; each time the clock turns over, the next hour, day or month begins."""

    def __init__(self, start: datetime) -> None:
        self._start = start
        self._start_ns = to_ns(start.replace(tzinfo=None), find_zone("UTC"))
        self._last: int | None = None
        self._turns = 0

    def _count_turns(self, position: Integers, start_position: int, period: int) -> Integers:
        if self._last is None:
            self._last, self._turns = int(position[0]), int(position[0] < start_position)
        steps = np.diff(position, prepend=self._last)
        # Any long step back is a new period. Small ones are rows out of order, or the repeated hour of autumn.
        turns = self._turns + np.cumsum(steps < -period // 12)
        if np.count_nonzero(steps < 0) > max(2, len(steps) // 2):
            raise ExportProblem("The clock has no date and runs backwards. Export the rows with the oldest first.")
        self._last, self._turns = int(position[-1]), int(turns[-1])
        return turns

    def wall_ns(self, stamps: Stamps) -> Integers:
        wall_ns = np.full(len(stamps.found), NO_TIME)
        rows = np.flatnonzero(stamps.found)
        if not len(rows):
            return wall_ns
        clock_ns, day, month, start = stamps.time_of_day_ns[rows], stamps.day[rows], stamps.month[rows], self._start
        if month.any():
            turns = self._count_turns(month * 31 + day, start.month * 31 + start.day, 372)
            days = calendar_days(start.year + turns, month, day)
        elif day.any():
            months = start.year * 12 + start.month - 1 + self._count_turns(day, start.day, 31)
            days = calendar_days(months // 12, months % 12 + 1, day)
        else:
            period_ns = DAY_NS if stamps.has_hour[rows].any() else HOUR_NS
            turns = self._count_turns(clock_ns, self._start_ns % period_ns, period_ns)
            wall_ns[rows] = (self._start_ns // period_ns + turns) * period_ns + clock_ns
            return wall_ns
        if (days == NO_TIME).any():
            raise ExportProblem(
                f"Counting from {start:%Y-%m-%d}, day {day[days == NO_TIME][0]} falls in a month that lacks it.",
                setting=("start", "the date of the first row"),
            )
        wall_ns[rows] = days * DAY_NS + clock_ns
        return wall_ns
