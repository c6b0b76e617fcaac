"""PI tuning to a stated sensitivity peak, by sequential loop closing (Birk's thesis, section 1.3)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.compensation.layout import Layout, laplace_variable
from estimators.errors import InputError
from estimators.interaction.closed_loop import ClosedLoop, Sensitivities
from estimators.models import GainModel, Model
from estimators.models.frequencies import corner_range, frequency_grid, integration_weights, modes, nyquist_rad_s

# Integral time times crossover frequency, from nearly pure integral action to nearly none.
_INTEGRAL_SHAPES = np.geomspace(0.1, 12, 12)
_ROUNDS = 6


def paired_layout(plant: Model, pairs: Sequence[tuple[int, int]]) -> Layout:
    rows, columns = map(list, zip(*pairs, strict=True))
    return Layout(GainModel(np.eye(len(plant.outputs))[rows]), np.eye(len(plant.inputs))[:, columns])


def fastest_crossover_rad_s(plant: Model) -> float:
    """A model with no dead time would allow any speed, and says nothing far above its own corners."""
    return min(nyquist_rad_s(plant) / 8, 10 * corner_range(plant)[1])


def tune_pi(frequencies_rad_s: Floats, s: Complexes, response: np.ndarray, peak: float, fastest_rad_s: float) -> Floats:
    """The proportional and integral gain with the least squared error for steps in set-point and load.

    |S| and |T| stay within `peak`. The response is that of a stable or integrating plant.
    """
    crossovers = np.geomspace(min(10 * frequencies_rad_s[0], fastest_rad_s / 30), fastest_rad_s, 70)
    size = np.exp(np.interp(np.log(crossovers), np.log(frequencies_rad_s), np.log(np.abs(response) + 1e-300)))
    proportional = 1 / np.outer(size, np.hypot(1, 1 / _INTEGRAL_SHAPES))
    gains = np.array([proportional, proportional * crossovers[:, None] / _INTEGRAL_SHAPES]).reshape(2, -1)
    # Integral action has to push the right way at the lowest frequencies.
    gains = gains * np.sign((response[0] * np.exp(0.25j * np.pi)).real)
    loop = (gains[0, :, None] + gains[1, :, None] / s) * response
    squares = 1 / np.abs(1 + loop) ** 2
    allowed = np.flatnonzero(np.maximum(squares, squares * np.abs(loop) ** 2).max(axis=1) <= peak**2)
    turn = np.unwrap(np.angle(1 + loop[allowed, ::-1]))[:, -1]
    allowed = allowed[(turn > -1.25 * np.pi) & (turn < 0) & (np.abs(loop[allowed, 0]) > 3)]
    if not len(allowed):
        raise InputError(f"No PI controller holds this loop with a sensitivity peak of {peak:g}.")
    steps = integration_weights(frequencies_rad_s) / frequencies_rad_s**2
    return gains[
        :, allowed[np.argmin((squares[allowed] @ steps) * (squares[allowed] @ (steps * np.abs(response) ** 2)))]
    ]


def close_loops(plant: Model, layout: Layout, peak: float, fastest_rad_s: float | None = None) -> Layout:
    """Tune each loop on what the plant is with the loops before it closed, and go round until all are closed.

    Where the loops together exceed `peak`, each is tuned again to a lower one.
    """
    fastest_rad_s = fastest_rad_s or fastest_crossover_rad_s(plant)
    frequencies = frequency_grid(plant, margin=300, per_decade=16)
    frequencies = frequencies[frequencies < min(300 * fastest_rad_s, 0.999 * nyquist_rad_s(plant))]
    s, count = laplace_variable(frequencies, plant.dt), layout.mixing.shape[1]
    seen = layout.front.steady_state_gain() @ plant.frequency_response(frequencies) @ layout.compensator_at(s)
    for attempt in range(_ROUNDS):
        gains = np.zeros((2, count))
        for loop in [*range(count)] * min(count, 2):
            gains[:, loop] = 0
            closed = np.eye(count) + seen * (gains[0] + gains[1] / s[:, None])[:, None, :]
            own = np.linalg.solve(closed, seen[:, :, [loop]])[:, loop, 0]
            gains[:, loop] = tune_pi(frequencies, s, own, 1 + (peak - 1) * 0.7**attempt, fastest_rad_s)
        tuned = replace(layout, gains=gains)
        together = Sensitivities(seen, tuned.loops_at(s)[:, :, None] * np.eye(count))
        if together.unit_free_peak <= peak and ClosedLoop(plant, tuned.controller(plant)).stable:
            return tuned
    raise InputError(f"These loops cannot be closed together with a sensitivity peak of {peak:g}.")


def close_unstable_loops(plant: Model, layout: Layout, peak: float) -> Layout:
    """No loop of an unstable plant need be stable alone, so all are closed at once, at the lowest speed that suits."""
    growth_rad_s = float(np.abs(modes(plant).rates[modes(plant).rates.real >= 0]).max())
    for crossover_rad_s in np.geomspace(1.5 * growth_rad_s, min(50 * growth_rad_s, nyquist_rad_s(plant) / 3), 15):
        own = np.diag(layout.front.steady_state_gain() @ plant.frequency_response(crossover_rad_s)[0] @ layout.mixing)
        tuned = replace(layout, gains=np.outer([1, crossover_rad_s / 8], -np.sign(own.imag) / np.abs(own)))
        loop = ClosedLoop(plant, tuned.controller(plant))
        if loop.stable and loop.sensitivities.unit_free_peak <= peak:
            return tuned
    raise InputError(f"No PI loops stabilise the plant with a sensitivity peak of {peak:g}.")
