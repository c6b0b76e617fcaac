"""Frozen stretches in a record that is seen whole."""

import numpy as np

from estimators.arrays import Floats, Integers

_FEWEST_CHANGES = 30
_TIMES_USUAL_REST = 20


def frozen_stretches(values: Floats) -> Integers:
    """A row (first, stop) for each long rest in a signal that otherwise changes often."""
    # Most signals have no long rest at all, which every fifth sample is enough to show.
    coarse = values[:: _TIMES_USUAL_REST // 4]
    if not ((coarse[3:] == coarse[:-3]) & (coarse[1:-2] == coarse[:-3])).any():
        return np.empty((0, 2), np.int64)
    same = np.flatnonzero(values[1:] == values[:-1])
    changes = len(values) - len(same)
    if len(same) < _TIMES_USUAL_REST or changes < _FEWEST_CHANGES:
        return np.empty((0, 2), np.int64)
    breaks = np.flatnonzero(np.diff(same) > 1)
    rests = np.column_stack([same[np.r_[0, breaks + 1]], same[np.r_[breaks, -1]] + 2])
    lengths = rests[:, 1] - rests[:, 0]
    # The 97th percentile of all rests, among which those of one sample are not listed.
    rank = max(int(0.03 * changes), 1)
    usual = np.sort(lengths)[-rank - 1] if len(lengths) > rank else 1
    return rests[lengths > _TIMES_USUAL_REST * usual]
