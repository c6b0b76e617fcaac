"""Generalised likelihood ratios for a change in a Gaussian residual. Each is the natural logarithm of the ratio."""

import numpy as np

from estimators.arrays import Floats


def level_log_ratio(mean: Floats, variance_of_mean: Floats | float) -> Floats:
    """Evidence that a residual whose average is `mean` has left zero."""
    return mean**2 / (2 * variance_of_mean)


def spread_log_ratio(variance_ratio: Floats, independent_samples: Floats | float) -> Floats:
    """Evidence that a residual's variance has changed, in either direction, by the observed ratio."""
    return independent_samples / 2 * (variance_ratio - 1 - np.log(variance_ratio))
