"""All that the default estimator learns from a calibration."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from sensors.soft.foam.fingerprint import Fingerprint

_EXTRAPOLATION_DOUBT = 0.4


@dataclass(frozen=True)
class Scale:
    """From depth to millimetres: a parabola over the calibrated depths, and its tangents beyond them.

    `covariance` is that of the `coefficients`, lowest power first. The readings cover `range_mm`.
    """

    coefficients: Floats
    covariance: Floats
    range_mm: tuple[float, float]

    @staticmethod
    def powers(depth: Floats) -> Floats:
        inside = np.clip(depth, -1, 1)
        return np.column_stack([np.ones_like(depth), depth, inside * (2 * depth - inside)])

    def level_mm(self, depth: Floats) -> Floats:
        return (self.powers(depth) * self.coefficients).sum(axis=1)

    def sigma_mm(self, depth: Floats, variance: Floats) -> Floats:
        powers, slope_mm = self.powers(depth), self.coefficients[1] + 2 * self.coefficients[2] * np.clip(depth, -1, 1)
        own_mm2 = (powers[:, :, None] * self.covariance * powers[:, None]).sum(axis=(1, 2))
        beyond = np.maximum(np.abs(depth) - 1, 0)
        return np.sqrt(own_mm2 + slope_mm**2 * (variance + (_EXTRAPOLATION_DOUBT * beyond) ** 2))


@dataclass(frozen=True)
class SoundModel:
    """`agility` is how much the rate of the depth changes in a second, and `excess` scales a match's own variance.

    `gain_variance` is how far the loudness wandered.
    """

    fingerprint: Fingerprint
    scale: Scale
    agility: float
    excess: float
    gain_variance: float
