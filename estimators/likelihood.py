"""Generalised likelihood ratios for a change in a Gaussian residual. Each is the natural logarithm of the ratio."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats


def level_log_ratio(mean: Floats, variance_of_mean: Floats | float) -> Floats:
    """Evidence that a residual whose average is `mean` has left zero."""
    return mean**2 / (2 * variance_of_mean)


def spread_log_ratio(variance_ratio: Floats, independent_samples: Floats | float) -> Floats:
    """Evidence that a residual's variance has changed, in either direction, by the observed ratio."""
    return independent_samples / 2 * (variance_ratio - 1 - np.log(variance_ratio))


@dataclass(frozen=True)
class Evidence:
    """The likeliest multiple of a signature, its standard error, and the log-likelihood ratio against none."""

    size: float
    size_error: float
    log_ratio: float


def one_sided_glr(residual: Floats, signature: Floats) -> Evidence:
    """Test whether a whitened residual holds a positive multiple of a whitened signature.

    A negative size counts as no evidence, like a flow towards the higher pressure.
    """
    energy = float(signature @ signature) + 1e-300
    size = max(0.0, float(signature @ residual) / energy)
    return Evidence(size, energy**-0.5, float(level_log_ratio(np.array(size), 1 / energy)))
