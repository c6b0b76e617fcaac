"""Optimise a layout's numbers without leaving the stable ones."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from estimators.arrays import Complexes, Floats, Mask
from estimators.compensation.layout import Layout
from estimators.compensation.merit import Merit
from estimators.interaction.closed_loop import Sensitivities

_ROUNDS, _ITERATIONS = 3, 30
# The optimiser's first step has length 1, which in these units is a modest change.
_STEP = 0.2


def equally_stable(loop: Sensitivities, reference: Sensitivities) -> Mask:
    """Nyquist's criterion: whether det(I + L) turns round zero as often as that of a loop known to be stable."""
    turns = np.linalg.slogdet(reference.output)[0] / np.linalg.slogdet(loop.output)[0]
    return np.abs(np.unwrap(np.angle(turns[..., ::-1]))[..., -1]) < 0.6 * np.pi


class _Numbers:
    """A layout as a vector near 1 in size: logarithms of the PI gains, then each branch's gains and lag."""

    def __init__(self, merit: Merit, start: Layout) -> None:
        self._start, self._case = start, merit.case
        self._front = start.front.frequency_response(merit.case.frequencies_rad_s)
        scale = merit.case.input_scale
        self._sizes = [scale[b.actuator] / scale[start.mixing[:, b.loop].argmax()] for b in start.branches]
        self._tuned = 0 if start.gains is None else start.gains.size
        self.bounds = [(-7 / _STEP, 5 / _STEP)] * self._tuned
        for branch in start.branches:
            self.bounds += [
                (-20 / _STEP, 20 / _STEP),
                *[(-20 / _STEP, 20 / _STEP), (-2.5 / _STEP, 2.5 / _STEP)] * bool(branch.lag_s),
            ]

    def layout(self, vector: Floats) -> Layout:
        start, changes, branches = self._start, iter(_STEP * vector[self._tuned :]), []
        for branch, size in zip(start.branches, self._sizes, strict=True):
            branch = replace(branch, direct=branch.direct + size * next(changes))
            if branch.lag_s:
                lagged = branch.lagged + size * next(changes)
                branch = replace(branch, lagged=lagged, lag_s=branch.lag_s * np.exp(next(changes)))
            branches.append(branch)
        gains = None if start.gains is None else start.gains * np.exp(_STEP * vector[: self._tuned]).reshape(2, -1)
        return replace(start, gains=gains, branches=tuple(branches))

    def loop(self, layout: Layout) -> Sensitivities:
        s = self._case.s
        controller = (layout.compensator_at(s) * layout.loops_at(s)[:, None, :]) @ self._front
        return Sensitivities(self._case.before.plant, controller)

    def gradient(self, layout: Layout, by_controller: Complexes) -> Floats:
        s, behind, slopes = self._case.s, by_controller @ self._front.mT, []
        if layout.gains is not None:
            by_loop = (behind * layout.compensator_at(s)).sum(axis=1)
            slopes += [*(by_loop.sum(axis=0) * layout.gains[0]), *((1 / s) @ by_loop * layout.gains[1])]
        by_compensator = behind * layout.loops_at(s)[:, None, :]
        for branch, size in zip(layout.branches, self._sizes, strict=True):
            own = by_compensator[:, branch.actuator, branch.loop]
            slopes.append(size * own.sum())
            if branch.lag_s:
                lag = 1 / (1 + branch.lag_s * s)
                slopes += [size * own @ lag, -branch.lagged * own @ (lag * (1 - lag))]
        return _STEP * np.real(slopes)


def optimised(merit: Merit, start: Layout) -> Layout:
    """`start` must be stable."""
    numbers = _Numbers(merit, start)
    vector, reference = np.zeros(len(numbers.bounds)), numbers.loop(start)

    def cost(vector: Floats, scalings: list[Floats]) -> tuple[float, Floats]:
        layout = numbers.layout(vector)
        loop = numbers.loop(layout)
        total, gradient = merit.penalised(loop, scalings)
        # The logarithm tames the penalties, and the step in it turns the search back from an unstable loop.
        return np.log(total) + 20 * (not equally_stable(loop, reference)), numbers.gradient(layout, gradient) / total

    for _ in range(_ROUNDS):
        scalings = merit.peak_scalings(numbers.loop(numbers.layout(vector)))
        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-5, "maxcor": 20}
        found = optimize.minimize(
            cost, vector, (scalings,), jac=True, method="L-BFGS-B", bounds=numbers.bounds, options=options
        )
        vector = found.x
        if found.nit < 3:
            break
    return numbers.layout(vector)
