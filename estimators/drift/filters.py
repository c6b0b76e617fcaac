"""Causal filters whose state is passed in and out, so that a record gives the same result in any pieces."""

import numpy as np
from scipy.signal import lfilter

from estimators.arrays import Floats, Mask


def moving_average(rows: Floats, window: int, last: Floats | float = 0.0) -> Floats:
    """Exponential average with the noise of `window` samples. Its last row is the state for the next piece."""
    if window == 1:
        return rows
    gain = 2 / (window + 1)
    start = (1 - gain) * np.broadcast_to(last, (1, rows.shape[1]))
    return lfilter([gain], [1, gain - 1], rows, axis=0, zi=start)[0]


def high_pass(rows: Floats, after_gap: Mask, window: int, last_row: Floats, last_output: Floats) -> Floats:
    """The rows less their moving average. What changed unseen, in a gap or an outage, does not count."""
    steps = np.nan_to_num(np.diff(rows, axis=0, prepend=last_row[None]))
    steps[after_gap] = 0
    return moving_average(steps * (window - 1) / 2, window, last_output)


def with_past(rows: Floats, after_gap: Mask, past: Floats) -> tuple[Floats, Floats]:
    """Each row followed by the rows before it, as many as `past` has, and the `past` for the next piece."""
    lags, count = len(past), len(rows)
    joined = np.vstack([past, rows])
    stretch = np.cumsum(np.r_[np.zeros(lags, bool), after_gap])[:, None]
    shifted = [
        np.where(stretch[lags - lag : lags - lag + count] == stretch[lags:], joined[lags - lag :][:count], np.nan)
        for lag in range(lags + 1)
    ]
    return np.hstack(shifted), np.where(stretch[count:] == stretch[-1], joined[count:], np.nan)


def window_variance(rows: Floats, length: int) -> Floats:
    """The mean square of each column's averages over `length` rows."""
    totals = np.cumsum(np.vstack([np.zeros(rows.shape[1]), np.nan_to_num(rows)]), axis=0)
    return (((totals[length:] - totals[:-length]) / length) ** 2).mean(axis=0)


def slow_share(rows: Floats) -> Floats:
    """How much of each column's variance is slower than a twentieth of the record: near 1 for wander, 0 for noise."""
    length = max(len(rows) // 20, 2)
    variance = np.maximum(window_variance(rows, 1), 1e-300)
    return np.clip(window_variance(rows, length) / variance - 1.5 / length, 0, 1)
