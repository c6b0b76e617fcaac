"""Compensators from the steady-state gain alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.interaction.gains import rank

# Directions this much weaker than the strongest are lost in the errors of the gains.
_WEAKEST_DIRECTION = 0.01


def _positive(name: str, values: ArrayLike | None, count: int) -> Floats:
    weights = np.ones(count) if values is None else np.asarray(values, float)
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"The {name} weights must be {count} numbers above zero.")
    return weights


def _need_rank(gain: Floats, needed: int, what: str) -> None:
    if not np.isfinite(gain).all():
        raise InputError(f"The plant integrates, so it has no steady-state gain for {what}.")
    if (found := rank(gain)) < needed:
        raise InputError(
            f"The gain is singular: it has rank {found}, and {what} needs {needed}. "
            "Control its principal directions instead, with the design svd_decoupling."
        )


def static_decoupler(gain: Floats) -> Floats:
    _need_rank(gain, max(gain.shape), "static decoupling")
    return np.asarray(np.linalg.inv(gain), float)


def svd_decoupler(gain: Floats, directions: int | None = None) -> tuple[Floats, Floats]:
    """Ringwood's (11) in two parts, V / sigma and U', between which a loop stands for each principal direction."""
    _need_rank(gain, directions or 1, "this many directions")
    left, values, right = np.linalg.svd(gain, full_matrices=False)
    count = directions or int(np.count_nonzero(values > _WEAKEST_DIRECTION * values[0]))
    return np.asarray(right[:count].T / values[:count], float), np.asarray(left[:, :count].T, float)


def least_squares_front(gain: Floats, weights: ArrayLike | None = None) -> Floats:
    """Tao's post-compensator. Integral action behind it ends at the least weighted sum of squared errors."""
    _need_rank(gain, gain.shape[1], "least-squares control")
    root = np.sqrt(_positive("output", weights, len(gain)))
    size = np.linalg.norm(gain * root[:, None], axis=0)
    return np.linalg.pinv(gain * root[:, None] / size) * root / size[:, None]


def bounded_least_squares(
    gain: Floats, target: Floats, low: Floats, high: Floats, weights: ArrayLike | None = None
) -> Floats:
    """The inputs within their limits that come nearest to `target`. An input whose limits meet is held there."""
    if not (low <= high).all():
        raise InputError("The limits cannot be met: a lower limit is above its upper one. Correct them.")
    root, free = np.sqrt(_positive("output", weights, len(gain))), low < high
    inputs = np.where(free, 0.0, low)
    if free.any():
        matrix = gain[:, free] * root[:, None]
        size = np.linalg.norm(matrix, axis=0) + 1e-300
        bounds = low[free] * size, high[free] * size
        inputs[free] = lsq_linear(matrix / size, (target - gain @ inputs) * root, bounds, "bvls").x / size
    return inputs.clip(low, high)


def reachable_setpoints(
    gain: Floats, target: Floats, unexplained: Floats, low: Floats, high: Floats, weights: ArrayLike | None = None
) -> Floats:
    """Tao's set-point path under limits. `unexplained` is the measured outputs less gain times the inputs."""
    return gain @ bounded_least_squares(gain, target - unexplained, low, high, weights) + unexplained


@dataclass(frozen=True)
class StaticCompensator:
    """Honc's u = `matrix` (x - `offset`) + `bias`, under which the outputs settle at x."""

    matrix: Floats
    offset: Floats
    bias: Floats

    def inputs_for(self, wanted: Floats) -> Floats:
        return (wanted - self.offset) @ self.matrix.T + self.bias


def static_compensator(
    gain: Floats, offset: Floats, preferred: Floats, weights: ArrayLike | None = None
) -> StaticCompensator:
    """For y = gain u + offset. Of all the inputs that give an output, it takes the nearest to `preferred`."""
    _need_rank(gain, len(gain), "a unit gain to every output")
    root = np.sqrt(_positive("input", weights, gain.shape[1]))
    size = np.linalg.norm(gain / root, axis=1)
    matrix = np.linalg.pinv(gain / root / size[:, None]) / size / root[:, None]
    return StaticCompensator(matrix, offset, preferred - matrix @ gain @ preferred)
