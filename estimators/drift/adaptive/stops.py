"""When a unit stands still, from its signals alone."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Mask

# Shares of a signal's usual size. A steady signal is off under the larger, and one that varies much under the smaller.
_OFF_STEADY, _OFF_VARYING = 0.35, 0.1
_STEADY_DEVIATIONS = 6
# One signal at zero is a failed instrument. A stop takes two, and puts this share of all out of their range.
_FEWEST_OFF, _UPSET_SHARE = 2, 0.25
# Shares of all signals. Where only few are off, as when an additive is shut, the others must be far out.
_FEW_OFF, _MANY_OFF = 0.1, 0.15
# A switch is off under this share of its high values, and seldom between that and three times as much.
_SWITCH_OFF, _SWITCH_BETWEEN = 0.06, 0.08
# A witness tells the stopped rows from the running ones this often.
_WITNESS_ACCURACY = 0.8
_MOST_ROWS = 50_000
# A signal has come to life at so many times its size in a standstill.
_AWAKE_FACTOR = 30


@dataclass
class StopRule:
    """A unit is stopped when several signals that are never near zero in operation have fallen there.

    A unit that stopped often when healthy may also have a `switch`, such as its flow, which is enough by itself while
    some of the witnesses agree. A witness agrees when its value times its sign is under its level.
    """

    off_below: Floats
    low: Floats
    usual: Floats
    high: Floats
    switch: int | None
    switch_below: float
    witness_sign: Floats
    witness_level: Floats

    def stopped(self, values: Floats) -> Mask:
        size = np.abs(values)
        off = size < self.off_below
        stopped = np.zeros(len(values), bool)
        if len(rows := np.flatnonzero(off.any(axis=1))):
            some, off, signals = values[rows], off[rows], values.shape[1]
            upset = off | ~((some >= self.low) & (some <= self.high))
            far = upset & ~(np.abs(some - self.usual) < _OFF_STEADY * np.abs(self.usual))
            # Some loggers write nothing for a flow that is off.
            unlogged = (np.isnan(some) | off).sum(axis=1) >= max(_many(signals), _FEWEST_OFF + 1)
            many = (off.sum(axis=1) >= max(_FEWEST_OFF, _MANY_OFF * signals)) & (upset.sum(axis=1) >= _many(signals))
            few = (off.sum(axis=1) >= max(_FEWEST_OFF, _FEW_OFF * signals)) & (far.sum(axis=1) >= _many(signals))
            # Where even the temperatures are exactly zero, it is the logger that has stopped.
            stopped[rows] = (many | few | unlogged) & (np.nan_to_num(some) != 0).any(axis=1)
        if self.switch is not None:
            witnesses = self.witness_sign != 0
            signed = values[:, witnesses] * self.witness_sign[witnesses]
            says_running = (signed >= self.witness_level[witnesses]).all(axis=1)
            # The switch itself may be wrong or missing.
            far = signed < np.where(self.witness_sign > 0, self.low, -self.high)[witnesses]
            stopped |= far.sum(axis=1) >= max(_FEWEST_OFF + 1, 0.6 * witnesses.sum())
            stopped |= (size[:, self.switch] < self.switch_below) & ~says_running
        return stopped


@dataclass
class Standstill:
    """A period in which many signals stood at zero. It was a stop if they come to life together, and the rest follow.

    `awake_above` is infinite for the signals that were not at zero, and `low` and `high` are the range of those.
    """

    awake_above: Floats
    low: Floats
    high: Floats

    def is_over(self, values: Floats) -> Mask:
        idle, size = np.isfinite(self.awake_above), np.abs(values)
        # A flag that is set is no sign of life, and where others go to zero a spare has taken over.
        awake = ((size > self.awake_above) & (values != 1)).sum(axis=1) >= _many(len(idle))
        others = values[:, ~idle]
        follow = ((others < self.low[~idle]) | (others > self.high[~idle])).sum(axis=1) >= _UPSET_SHARE * (~idle).sum()
        return awake & follow & ~(np.abs(others) < _OFF_VARYING * self.low[~idle]).any(axis=1)


def _many(signals: int) -> float:
    return max(_FEWEST_OFF, _UPSET_SHARE * signals)


def _empty_as(value: float, rows: Floats) -> Floats:
    """A signal with no values at all has no quantiles."""
    return np.where(np.isnan(rows).all(axis=0), value, rows)


def find_standstill(healthy: Floats) -> Standstill | None:
    sample = healthy[:: -(-len(healthy) // _MOST_ROWS)]
    sample = _empty_as(np.inf, sample)
    with np.errstate(invalid="ignore"):
        low, usual, high = np.nanquantile(sample, [0.05, 0.5, 0.95], axis=0)
        idle, width = np.abs(usual) <= high - low, high - low
    if idle.sum() < _many(len(idle)):
        return None
    return Standstill(np.where(idle, _AWAKE_FACTOR * np.maximum(-low, high), np.inf), low - width, high + width)


def learn_stops(healthy: Floats, may_tell: Mask) -> StopRule:
    """`may_tell` marks the signals whose zero can mean a stop, which that of a valve's demand or a mode does not."""
    healthy = healthy[:: -(-len(healthy) // _MOST_ROWS)]
    healthy = _empty_as(0.0, healthy)
    switch, below, sign, level = _find_switch(healthy)
    running = healthy if switch is None else healthy[~(np.abs(healthy[:, switch]) < below)]
    running = _empty_as(0.0, running)
    low, lower, usual, upper, high = np.nanquantile(running, [0.02, 0.25, 0.5, 0.75, 0.98], axis=0)
    deviation, size = (upper - lower) / 1.35, np.abs(usual)
    off_below = np.clip(size - _STEADY_DEVIATIONS * deviation, _OFF_VARYING * size, _OFF_STEADY * size)
    far_from_zero = (lower * upper > 0) & (np.minimum(np.abs(lower), np.abs(upper)) > 4 * _OFF_VARYING * size)
    rule = StopRule(
        off_below * (far_from_zero & may_tell),
        np.maximum(low, usual - 4 * deviation) - deviation,
        usual,
        np.minimum(high, usual + 4 * deviation) + deviation,
        switch,
        below,
        sign,
        level,
    )
    # A signal that is also off while the rest runs on, such as an additive's flow, says nothing.
    off = np.abs(running) < rule.off_below
    alone = off & (off.sum(axis=1) <= max(1, off.sum(axis=1).max() // 3))[:, None] & ~rule.stopped(running)[:, None]
    rule.off_below[alone.mean(axis=0) > 0.01] = 0
    return rule


def _find_switch(healthy: Floats) -> tuple[int | None, float, Floats, Floats]:
    """The signal that is either off or well on, and whose state most of the others show."""
    signals = healthy.shape[1]
    best: tuple[int | None, float, Floats, Floats] = None, 0.0, np.zeros(signals), np.zeros(signals)
    best_merit = 0.0
    size = np.abs(healthy)
    below = _SWITCH_OFF * np.nanquantile(size, 0.95, axis=0)
    off_share, near_share = (size < below).mean(axis=0), (size < 3 * below).mean(axis=0)
    clear_cut = near_share - off_share < _SWITCH_BETWEEN * np.minimum(1 - off_share, 4 * off_share)
    for signal in np.flatnonzero((off_share > 0.1) & clear_cut)[:20].tolist():
        off, on = healthy[size[:, signal] < below[signal]], healthy[size[:, signal] >= 3 * below[signal]]
        off, on = _empty_as(0.0, off), _empty_as(0.0, on)
        sign = np.sign(np.nanmedian(on, axis=0) - np.nanmedian(off, axis=0))
        level = np.nanquantile(on * sign, 1 - _WITNESS_ACCURACY, axis=0)
        accuracy = 1 - (off * sign >= level).mean(axis=0)
        accuracy[signal] = 0
        witnesses = accuracy > _WITNESS_ACCURACY
        # A stop lowers most of what it changes, whereas a bypass that closes does not.
        if (sign[witnesses] > 0).sum() >= max(1, (signals - 1) * 0.4) and accuracy[witnesses].sum() > best_merit:
            best_merit, best = accuracy[witnesses].sum(), (signal, float(below[signal]), sign * witnesses, level)
    return best
