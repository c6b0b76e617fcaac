"""What the seconds of a blow say about the foam and about the microphone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.arrays import Floats, Integers, Mask
from monitoring.contract import Finding, Priority, Statement, finding_by_row
from monitoring.monitors.foam.settings import FoamSettings
from sensors.signals.timebase import SECOND_NS
from sensors.soft.foam.hearing import Heard
from sensors.soft.foam.tracking import Levels

RECENT_S = 30
# Foam builds up fast at the start of every blow, so a rise counts only from this far up towards the limit.
_RISE_COUNTS_FROM = 0.6
_HYSTERESIS = 0.05
# No steel shop is this much quieter than its blow, and a sound within the second number is as loud as one.
_DEAD_DB, _BLOW_LIKE_DB = 55, 10
_CHANGED_GAIN_DB = 6


@dataclass(frozen=True)
class Seconds:
    """`recent_mm` has the last levels up to each second. `blowing` is 1, 0 or NaN, by the plant's own tag.

    `loudness_db` is over that of the calibrated blow.
    """

    time_ns: Integers
    levels: Levels
    recent_mm: Floats
    loudness_db: Floats
    blowing: Floats

    def finding(
        self,
        name: str,
        priority: Priority,
        delays_s: tuple[int, int],
        conditions: tuple[Mask, Mask, Mask],
        message: Callable[[int], str],
    ) -> Finding:
        return finding_by_row(name, priority, self.time_ns, delays_s, conditions, lambda row: Statement(message(row)))


def recent_levels(before_mm: Floats, level_mm: Floats, gaps_s: Integers) -> Floats:
    """A row for each second, with NaN for seconds that are missing."""
    places = len(before_mm) - 1 + np.cumsum(1 + np.minimum(gaps_s, RECENT_S))
    line = np.full(places[-1] + 1, np.nan)
    line[: len(before_mm)], line[places] = before_mm, level_mm
    return sliding_window_view(line, RECENT_S)[places - RECENT_S + 1]


def _slope_mm_s(levels_mm: Floats) -> Floats:
    known, time_s = np.isfinite(levels_mm), np.arange(levels_mm.shape[1])
    count = known.sum(axis=1)
    away_s = known * (time_s - (known * time_s).sum(axis=1, keepdims=True) / np.maximum(count, 1)[:, None])
    slope = (away_s * np.nan_to_num(levels_mm)).sum(axis=1) / np.maximum((away_s**2).sum(axis=1), 1)
    return np.where(count >= 0.7 * len(time_s), slope, np.nan)


def rise_mm_s(recent_mm: Floats) -> Floats:
    """The gentler of two slopes: the long one lags a rise that has ended, and the short one is noisy."""
    long, short = _slope_mm_s(recent_mm[:, -20:]), _slope_mm_s(recent_mm[:, -10:])
    return np.where(np.abs(long) < np.abs(short), long, short * (long * short > 0))


def level_findings(name: str, settings: FoamSettings, seconds: Seconds, rise: Floats) -> list[Finding]:
    levels, limit_mm, (low_mm, top_mm) = seconds.levels, settings.limit_mm, settings.calibration.range_mm
    level_mm, clear_mm = levels.level_mm, limit_mm - _HYSTERESIS * (limit_mm - low_mm)
    has_ended = (levels.heard == Heard.NO_BLOW) | np.isnan(seconds.recent_mm).all(axis=1)
    ahead_mm = level_mm + rise * settings.warning_ns / SECOND_NS
    is_rising = (rise * 20 > 1.5 * levels.sigma_mm) & (level_mm > low_mm + _RISE_COUNTS_FROM * (limit_mm - low_mm))

    def now(row: int) -> str:
        beyond = ", above the calibrated range" if level_mm[row] > top_mm else ""
        return f"{level_mm[row]:.0f} mm (± {2 * levels.sigma_mm[row]:.0f}{beyond})"

    def high(row: int) -> str:
        return (
            f"The foam in {name} stands at {now(row)}, over the limit of {limit_mm:.0f} mm. The converter may slop. "
            "Bring the foam down with the lance, or cut the oxygen flow."
        )

    def rising(row: int) -> str:
        left_s = (limit_mm - level_mm[row]) / rise[row]
        when = f"reaches the limit of {limit_mm:.0f} mm in about {left_s:.0f} s" if left_s >= 1 else "is past its limit"
        return (
            f"The foam in {name} is rising by {60 * rise[row]:.0f} mm a minute from {now(row)}, and {when}. "
            "Move the lance now to keep the converter from slopping."
        )

    is_high = level_mm >= limit_mm, (level_mm < clear_mm) | has_ended, levels.valid
    will_be_high = (
        is_rising & (ahead_mm >= limit_mm),
        (np.fmax(ahead_mm, level_mm) < clear_mm) | has_ended,
        levels.valid,
    )
    return [
        seconds.finding("high level", "high", (3, 15), is_high, high),
        seconds.finding("rising level", "medium", (3, 30), will_be_high, rising),
    ]


def microphone_findings(name: str, source: str, seconds: Seconds) -> list[Finding]:
    levels, loudness_db, is_blowing = seconds.levels, seconds.loudness_db, seconds.blowing == 1
    heard, gain_db, never = levels.heard, levels.gain_db, np.zeros(len(seconds.time_ns), bool)
    is_silent = (heard == Heard.SILENT) | (loudness_db < -_DEAD_DB)
    is_deaf = is_blowing & (heard == Heard.NO_BLOW) & (loudness_db < -_BLOW_LIKE_DB)
    is_loud = is_blowing | (np.isnan(seconds.blowing) & (loudness_db > -_BLOW_LIKE_DB))
    is_unlike = (
        np.isin(heard, [Heard.UNLIKE_CALIBRATION, Heard.NO_BLOW, Heard.SETTLING]) & is_loud & ~is_deaf & ~is_silent
    )

    def dead(row: int) -> str:
        what = "is silent" if is_silent[row] else "hears no blow, though the converter is blowing"
        return f"The microphone {source} {what}, so {name} has no foam level. Check its cable, power and recorder."

    def clipping(row: int) -> str:
        return (
            f"The microphone {source} is clipping, so {name} has no foam level. Turn the recorder's gain back to that "
            "of the calibration, or lower it and calibrate again."
        )

    def changed(row: int) -> str:
        what = f"a loud sound that is unlike the calibrated blow, so {name} has no foam level"
        if levels.valid[row]:
            what = f"the blow {abs(gain_db[row]):.0f} dB {'louder' if gain_db[row] > 0 else 'fainter'} than calibrated"
        return (
            f"For minutes the microphone {source} has heard {what}. If it was moved, fouled or replaced, or its gain "
            "changed, put that right or calibrate again."
        )

    is_dead = is_silent | is_deaf, levels.valid | (seconds.blowing != 0), ~never
    is_changed = is_unlike | (np.abs(gain_db) > _CHANGED_GAIN_DB), np.abs(gain_db) < _CHANGED_GAIN_DB - 1.5, ~never
    is_clipping = heard == Heard.CLIPPING, levels.valid, never
    return [
        seconds.finding("data quality: microphone dead", "medium", (30, 10), is_dead, dead),
        seconds.finding("data quality: microphone clipping", "medium", (15, 30), is_clipping, clipping),
        seconds.finding("data quality: microphone changed", "low", (180, 60), is_changed, changed),
    ]
