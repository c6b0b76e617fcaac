"""Frozen stretches in a record that is seen whole."""

import numpy as np

from estimators.arrays import Floats, Integers

_FEWEST_CHANGES = 30
_TIMES_USUAL_REST = 20
# The usual rest is the longest but for this share of all rests.
_UNUSUAL_SHARE = 0.03


def frozen_stretches(values: Floats) -> Integers:
    """A row (first, stop) for each long rest in a signal that otherwise changes often."""
    # Most signals have no long rest at all, which every fifth sample is enough to show.
    coarse = values[:: _TIMES_USUAL_REST // 4]
    if not ((coarse[3:] == coarse[:-3]) & (coarse[1:-2] == coarse[:-3])).any():
        return np.empty((0, 2), np.int64)
    edges = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1, len(values)]
    lengths = np.diff(edges)
    if len(lengths) < _FEWEST_CHANGES or lengths.max() <= _TIMES_USUAL_REST:
        return np.empty((0, 2), np.int64)
    unusual = max(int(_UNUSUAL_SHARE * len(lengths)), 1)
    usual = np.sort(lengths)[-unusual - 1]
    frozen = np.flatnonzero(lengths > _TIMES_USUAL_REST * usual)
    return np.column_stack([edges[frozen], edges[frozen + 1]])
