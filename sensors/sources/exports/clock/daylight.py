"""Local clock readings into UTC, through both daylight-saving changes."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from estimators.arrays import Integers
from sensors.signals.timebase import DAY_NS, MINUTE_NS, SECOND_NS
from sensors.sources.exports.clock.stamps import NO_TIME, Times
from sensors.sources.exports.problems import ExportProblem


@dataclass
class Instants:
    """The UTC instants that stamps can mean. They differ only in the hour that autumn repeats."""

    early_ns: Integers
    late_ns: Integers

    def take(self, rows: slice | np.ndarray) -> "Instants":
        early_ns = self.early_ns[rows]
        return Instants(early_ns, early_ns if self.late_ns is self.early_ns else self.late_ns[rows])


def _wall(wall_ns: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(microseconds=wall_ns // 1000)


def _offsets_ns(walls_ns: Integers, zone: ZoneInfo, fold: int) -> Integers:
    offsets = (zone.utcoffset(_wall(wall_ns).replace(fold=fold)) or timedelta() for wall_ns in walls_ns.tolist())
    return np.array([offset // timedelta(seconds=1) for offset in offsets], np.int64) * SECOND_NS


def to_instants(times: Times, zone: ZoneInfo, lines: Integers) -> Instants:
    wall_ns = times.wall_ns
    if not len(wall_ns) or (times.offset_ns is None and zone.key == "UTC"):
        return Instants(wall_ns, wall_ns)
    if times.offset_ns is not None and (times.offset_ns != NO_TIME).all():
        utc_ns = wall_ns - times.offset_ns
        return Instants(utc_ns, utc_ns)

    first_day = int(wall_ns.min() // DAY_NS)
    day = wall_ns // DAY_NS - first_day
    used = np.flatnonzero(np.bincount(day))
    at_dawn, at_dusk = np.zeros((2, used[-1] + 1), np.int64)
    at_dawn[used] = _offsets_ns((first_day + used) * DAY_NS, zone, fold=0)
    at_dusk[used] = _offsets_ns((first_day + used + 1) * DAY_NS - SECOND_NS, zone, fold=1)
    before_ns = after_ns = at_dawn[day]
    if (at_dawn != at_dusk).any():
        rows = np.flatnonzero((at_dawn != at_dusk)[day])
        minutes, index = np.unique(wall_ns[rows] // MINUTE_NS, return_inverse=True)
        after_ns = before_ns.copy()
        before_ns[rows] = _offsets_ns(minutes * MINUTE_NS, zone, fold=0)[index]
        after_ns[rows] = _offsets_ns(minutes * MINUTE_NS, zone, fold=1)[index]
    if times.offset_ns is not None:
        given = times.offset_ns != NO_TIME
        before_ns, after_ns = np.where(given, times.offset_ns, before_ns), np.where(given, times.offset_ns, after_ns)
    early_ns = wall_ns - before_ns
    if after_ns is before_ns:
        return Instants(early_ns, early_ns)
    skipped = np.flatnonzero(before_ns < after_ns)
    # The instant of the change itself may be written either way.
    inside = skipped[_offsets_ns(wall_ns[skipped] - 1000, zone, fold=1) == after_ns[skipped]]
    if len(inside):
        raise ExportProblem(
            f"{_wall(int(wall_ns[inside[0]]))} did not exist in {zone.key}, since the clocks went forward. "
            "The logger keeps UTC or standard time all year.",
            line=int(lines[inside[0]]),
            setting=("timezone", f'"Etc/GMT{-int(before_ns[inside[0]]) // (60 * MINUTE_NS):+d}" or "UTC"'),
        )
    return Instants(early_ns, wall_ns - np.minimum(before_ns, after_ns))


def resolve_repeated_hour(instants: Instants, previous_ns: int | None) -> tuple[Integers, bool]:
    """Choose each stamp's pass through the repeated hour from the order of the rows, and say if that was a guess.

    The rows are in the order of logging. `previous_ns` is where the log stood before them, if that is known.
    """
    early_ns, late_ns = instants.early_ns, instants.late_ns
    if late_ns is early_ns:
        return early_ns, False
    time_ns, guessed = early_ns.copy(), False
    repeated = np.flatnonzero(early_ns != late_ns)
    night = (early_ns[repeated] + DAY_NS // 2) // (30 * DAY_NS)
    for rows in (repeated[night == one] for one in np.unique(night)):
        stamps_ns = early_ns[rows]
        steps_ns = np.diff(stamps_ns)
        hour_ns = int(late_ns[rows[0]] - stamps_ns[0])
        returns = np.flatnonzero(steps_ns < 0)
        rows_before, rows_after = rows[0] > 0, rows[-1] < len(early_ns) - 1
        if len(returns) == 1 and (rows_after or -steps_ns[returns[0]] >= hour_ns // 4 or not rows_before):
            second = np.arange(len(rows)) > returns[0]
        elif len(rows) > 1 and (steps_ns <= 0).any() and (len(returns) or (rows_before and rows_after)):
            second = _later_half_of_equals(stamps_ns)
            guessed |= len(rows) > 2
        elif rows_before:
            second = np.zeros(len(rows), bool)
            guessed |= bool(rows_after)
        elif rows_after:
            second = _later_half_of_equals(stamps_ns) if (steps_ns == 0).any() else np.ones(len(rows), bool)
        else:
            second = np.full(len(rows), previous_ns is not None and previous_ns > stamps_ns[0] + hour_ns // 2)
            guessed |= previous_ns is None
        time_ns[rows[second]] = late_ns[rows[second]]
    return time_ns, guessed


def _later_half_of_equals(stamps_ns: Integers) -> np.ndarray:
    order = np.argsort(stamps_ns, kind="stable")
    ordered_ns = stamps_ns[order]
    first, stop = ordered_ns.searchsorted(ordered_ns, "left"), ordered_ns.searchsorted(ordered_ns, "right")
    later = np.empty(len(order), bool)
    later[order] = 2 * (np.arange(len(order)) - first) >= stop - first
    return later
