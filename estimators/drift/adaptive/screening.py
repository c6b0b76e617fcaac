"""The rows of a healthy period that are not fit to learn from: warm-ups and upsets."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers, Mask
from estimators.drift.adaptive.events import Rows
from estimators.drift.adaptive.regression import Regression, filled
from estimators.drift.relations import moments

MOST_FITTED_ROWS = 12_000
# In deviations of the bulk's residuals.
_UPSET_FROM = 8.0
# Where more than this share is far out, it is a second way of running and no upset.
_MOST_UPSET = 0.3
_FEWEST_STARTS = 5
_PIECE_ROWS = 20_000


@dataclass(frozen=True)
class Screening:
    """By row. `longest_warm_up_ns` is known only from several starts."""

    kept: Mask
    starting: Mask
    upset: Mask
    longest_warm_up_ns: int | None


def evenly(chosen: Mask, most: int = MOST_FITTED_ROWS) -> Integers:
    rows = np.flatnonzero(chosen)
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def scale_of(values: Floats, chosen: Mask) -> tuple[Floats, Floats]:
    """Mean and deviation. A signal that moved only in other rows gets its deviation from those."""
    sample = values[evenly(chosen, 4 * MOST_FITTED_ROWS)]
    mean, deviation = np.empty((2, values.shape[1]))
    for signal, column in enumerate(sample.T):
        known = column[~np.isnan(column)]
        known = known if len(known) > 1 and np.ptp(known) else values[:, signal][~np.isnan(values[:, signal])]
        mean[signal], deviation[signal] = known.mean(), known.std()
    return mean, deviation


def completed(standard: Floats) -> Floats:
    """Unknown values as the known ones imply them."""
    if not (unknown := np.isnan(standard)).any():
        return standard
    mean, covariance = moments(standard)
    whole = np.where(unknown, 0.0, standard - mean)
    for rows, weights in Regression(covariance, np.full(len(mean), 1e-4), len(mean)).by_pattern(unknown):
        whole[rows] = filled(whole[rows], weights)
    return whole + mean


def screen(rows: Rows, step_ns: int, day_ns: int, warm_up_ns: int | None) -> Screening:
    usable = ~rows.stopped & ~np.isnan(rows.values).all(axis=1)
    outlying = _outliers(rows.values, usable) & usable
    starting, lengths_ns = np.zeros(len(usable), bool), []
    for first in (np.flatnonzero(rows.stopped[:-1] & ~rows.stopped[1:]) + 1).tolist():
        time_ns = rows.time_ns[first : rows.time_ns.searchsorted(rows.time_ns[first] + day_ns // 2)]
        unsettled = (outlying[first : first + len(time_ns)] | rows.stopped[first : first + len(time_ns)]).tolist()
        calm = next((row for row in range(len(time_ns) - 1) if not (unsettled[row] or unsettled[row + 1])), None)
        length_ns = 2 * int(time_ns[-1 if calm is None else calm] - time_ns[0]) + step_ns
        if calm is not None and not rows.stopped[first : first + calm].any():
            lengths_ns.append(length_ns)
        end_ns = time_ns[0] + (min(length_ns, day_ns // 2) if warm_up_ns is None else warm_up_ns)
        starting[first : rows.time_ns.searchsorted(end_ns)] = True
    # The row before a stop is already on its way down.
    near = (starting | np.r_[rows.stopped[1:], False]) & usable
    longest_ns = int(max(2 * np.quantile(lengths_ns, 0.9), 4 * step_ns)) if len(lengths_ns) >= _FEWEST_STARTS else None
    return Screening(usable & ~near & ~outlying, starting & usable, outlying & ~near, longest_ns)


def _outliers(values: Floats, usable: Mask) -> Mask:
    """Rows far from the linear relations of the bulk, which are fitted again without them."""
    middle, deviation = scale_of(values, usable)
    whole = completed((values[evenly(usable)] - middle) / deviation)
    kept, far = np.ones(len(whole), bool), np.zeros(len(values), bool)
    # A signal that mostly rests has no bulk to be far from.
    rests = np.ptp(np.quantile(whole, [0.05, 0.95], axis=0), axis=0) == 0
    for _ in range(3):
        mean, covariance = whole[kept].mean(axis=0), np.atleast_2d(np.cov(whole[kept], rowvar=False))
        weights = Regression(covariance, 1e-3 * np.diag(covariance) + 1e-9, len(mean)).weights().residual
        size = np.abs((whole - mean) @ weights)
        usual = np.maximum(np.quantile(size, 0.9, axis=0) / 1.64, 0.03 * np.sqrt(np.diag(covariance)) + 1e-9)
        bound = np.where(rests, np.inf, _UPSET_FROM * usual)
        if (kept := (size < bound).all(axis=1)).mean() < 1 - _MOST_UPSET:
            return far
    low, high = whole[kept].min(axis=0), whole[kept].max(axis=0)
    for first in range(0, len(values), _PIECE_ROWS):
        standard = (values[first : first + _PIECE_ROWS] - middle) / deviation
        off_relations = (np.abs((standard - mean) @ weights) > bound).any(axis=1)
        # A row with an unknown value has no residuals, and is judged by its range.
        off_range = ((np.abs(standard - np.clip(standard, low, high)) > (high - low) / 4) & ~rests).any(axis=1)
        far[first : first + _PIECE_ROWS] = np.where(np.isnan(standard).any(axis=1), off_range, off_relations)
    return far
