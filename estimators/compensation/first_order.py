"""Owens's controller from a first-order approximation, and his bound for sensors that are not linear.

The source is "On the effect of nonlinearities in multivariable first order process control" (Sheffield, 1980).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.interaction.gains import rank
from estimators.models import GainModel, StateSpace


@dataclass(frozen=True)
class FirstOrder:
    """The plant's inverse as (z - 1) `b0` + `b1`, or s `b0` + `b1` in continuous time."""

    b0: Floats
    b1: Floats
    dt: float | None

    def controller(self, pole: float = 0.0, sensor_gain: Floats | float = 1.0) -> GainModel:
        """Equation (21). It gives every loop the closed-loop `pole`: 0 is dead-beat for a discrete plant."""
        if not (abs(pole) < 1 if self.dt else pole < 0):
            raise InputError(f"The closed-loop pole {pole:g} is not stable. A discrete one lies between -1 and 1.")
        return GainModel((self.b0 * ((1 if self.dt else 0) - pole) - self.b1) / sensor_gain, dt=self.dt)

    def predicted_step(self, pole: float, setpoint: Floats, samples: int) -> Floats:
        """y_LA of a discrete loop with linear sensors of unit gain, a row a sample."""
        settled = setpoint - np.linalg.solve(self.b0, self.b1 @ setpoint) / (1 - pole)
        return (1 - pole ** np.arange(samples))[:, None] * settled


def approximate_model(plant: StateSpace) -> FirstOrder:
    """Raises InputError where Owens's conditions fail."""
    if len(plant.inputs) != len(plant.outputs) or plant.D.any() or rank(plant.C @ plant.B) < len(plant.inputs):
        raise InputError(
            "A first-order approximation needs a square plant whose outputs all start to move at once, without "
            "jumping. This one has a dead time, a direct term or an element of higher order."
        )
    rates = plant.A - np.eye(plant.order) if plant.dt else plant.A
    b0, unseen = np.linalg.inv(plant.C @ plant.B), linalg.null_space(plant.C / np.linalg.norm(plant.C, axis=1)[:, None])
    zeros = np.linalg.eigvals(unseen.T @ (rates - plant.B @ b0 @ plant.C @ rates) @ unseen)
    if (np.abs(zeros + 1) >= 1 if plant.dt else zeros.real >= 0).any():
        raise InputError("The plant has an unstable zero, which a first-order design would try to invert.")
    system = np.block([[rates, plant.B], [plant.C, plant.D]])
    return FirstOrder(np.asarray(b0, float), np.linalg.inv(system)[plant.order :, plant.order :], plant.dt)


def approximate_step_tests(u: Floats, y: Floats, dt: float) -> FirstOrder:
    """From a log of steps, each held until the outputs have settled, that together move every input.

    The first move after a step gives `b0`. It is read from a curve through the early response, to calm the noise.
    """
    if u.shape[1] != y.shape[1] or not np.isfinite(np.hstack([u, y])).all():
        raise InputError("Step tests need as many inputs as outputs, and no gaps or bad values.")
    moves = np.diff(u, axis=0)
    rows = np.flatnonzero((np.abs(moves) > 0.1 * np.abs(moves).max(axis=0)).any(axis=1)) + 1
    edges, steps, firsts, lasts = np.r_[0, rows, len(u)], list[Floats](), list[Floats](), list[Floats]()
    for before, start, stop in np.lib.stride_tricks.sliding_window_view(edges, 3) if len(rows) else ():
        if stop - start >= 20:
            rest = y[start - max((start - before) // 5, 1) + 1 : start + 1].mean(axis=0)
            response, settled = y[start:stop] - rest, y[stop - (stop - start) // 5 : stop].mean(axis=0) - rest
            relative = np.linalg.norm(response / y.std(axis=0), axis=1)
            early = np.arange(1, max(int(np.argmax(relative > 0.4 * relative.max())), 3) + 1)
            curve = np.linalg.lstsq(early[:, None] ** [1, 2], response[early], rcond=None)[0]
            steps, firsts, lasts = [*steps, moves[start - 1]], [*firsts, curve.sum(axis=0)], [*lasts, settled]
    if not steps or rank(np.array(steps)) < u.shape[1]:
        raise InputError("There are too few step tests. Step each input on its own, and hold it for 20 rows or more.")
    first, last = (np.linalg.lstsq(np.array(steps), np.array(part), rcond=None)[0].T for part in (firsts, lasts))
    if min(rank(first), rank(last)) < u.shape[1]:
        raise InputError("The gain is singular: the step tests do not move the outputs apart.")
    return FirstOrder(linalg.inv(first), linalg.inv(last), dt)


@dataclass(frozen=True)
class Sensor:
    """A curve whose slope stays within limits, with a dead zone of this half-width and steps of this size."""

    least_slope: float = 1.0
    most_slope: float = 1.0
    dead_zone: float = 0.0
    quantum: float = 0.0


@dataclass(frozen=True)
class SensorBound:
    """The loop is stable for fast sampling if `contraction`, the paper's lambda, is below 1."""

    contraction: float
    error: float


def sensor_bound(sensors: list[Sensor], pole: float, predicted_peak: float, gains: Floats | float = 1.0) -> SensorBound:
    """Equation (24): how far the outputs can stray from the prediction, whose largest value is `predicted_peak`.

    `gains` are the linear gains that the design took the sensors for. The bound holds in the limit of fast sampling.
    """
    least, most, dead_zone, quantum = np.array([list(vars(sensor).values()) for sensor in sensors]).T
    if not ((least > 0) & (least <= most) & (dead_zone >= 0) & (quantum >= 0)).all():
        raise InputError("A sensor needs slopes above zero, the least first, and no negative dead zone or quantum.")
    loop_gain = (1 - pole) / (1 - abs(pole))
    contraction = loop_gain * float(np.abs(np.array([least, most]) / gains - 1).max())
    if contraction >= 1:
        return SensorBound(contraction, np.inf)
    bounded = float(((most * dead_zone + quantum / 2) / gains).max())
    return SensorBound(contraction, (contraction * predicted_peak + loop_gain * bounded) / (1 - contraction))
