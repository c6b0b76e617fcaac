"""LQG with double integrators, a steady-state Kalman filter and feedforward (Birk and Medvedev's vessel controller)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.interaction.gramians import balanced_truncation
from estimators.interaction.scaling import unit_free_scales
from estimators.models import Model, StateSpace
from estimators.models.reduction import with_scaled_states, without_hidden_modes

_MOST_STATES = 40


@dataclass(frozen=True)
class Feedforward:
    """Add `setpoint` times the set-points' change and `rate` times their change a second to the actuators."""

    setpoint: Floats
    rate: Floats


class LqgDesigner:
    """Discrete plants are designed in the bilinear plane, where the frequency response is exactly theirs."""

    def __init__(self, plant: Model) -> None:
        self._plant = plant
        own = without_hidden_modes(plant.to_state_space()).to_continuous_bilinear()
        self._model = with_scaled_states(balanced_truncation(own, _MOST_STATES))

    def controller(
        self,
        crossover_rad_s: float,
        integral_share: float = 0.25,
        filter_ratio: float = 4.0,
        output_scale: Floats | None = None,
    ) -> StateSpace:
        """The weights follow from the plant's gain at the wanted crossover, so that all loops are about equally fast.

        The integrators act below `integral_share` of that frequency, and the filter is `filter_ratio` times faster.
        Without `output_scale`, the outputs are weighted so that their couplings balance.
        """
        model, outputs = self._model, len(self._model.outputs)
        near, far = model.frequency_response([crossover_rad_s, filter_ratio * crossover_rad_s])
        left, right = unit_free_scales(near)
        if output_scale is not None:
            left = 1 / output_scale
            right = 1 / np.linalg.norm(near * left[:, None], axis=0)
        # In units of the crossover's time and of balanced signals, all the numbers are near 1.
        a, b = model.A / crossover_rad_s, model.B * right / crossover_rad_s
        c, d = model.C * left[:, None], model.D * np.outer(left, right)

        def effort(gain: np.ndarray) -> Floats:
            """Its off-diagonal terms undo the couplings, as the paper found by hand."""
            square = ((gain * np.outer(left, right)).conj().T @ (gain * np.outer(left, right))).real
            return square + 0.002 * np.trace(square) / len(square) * np.eye(len(square))

        # The states are the plant's, the outputs' integrals and their integrals in turn.
        joined_a = linalg.block_diag(a, np.eye(2 * outputs, k=-outputs))
        joined_a[len(a) : len(a) + outputs, : len(a)] = c
        joined_b = np.vstack([b, d, 0 * d])
        shown = linalg.block_diag(c, 1.5 * integral_share * np.eye(outputs), 0.5 * integral_share**2 * np.eye(outputs))
        passed, upsets = np.vstack([d, 0 * d, 0 * d]), np.linalg.inv(effort(far))
        try:
            gain = _riccati_gain(joined_a, joined_b, shown, passed, effort(near))
            root = np.linalg.cholesky(upsets)
            kalman = _riccati_gain(a.T, c.T, (b @ root).T, (d @ root).T, np.eye(outputs)).T
        except (linalg.LinAlgError, ValueError):
            raise InputError("No LQG controller exists: the inputs cannot hold every output at rest.") from None
        # The filter sees the deviation from the set-points, which is minus the error.
        own_a = linalg.block_diag(a - kalman @ c, np.eye(2 * outputs, k=-outputs))
        own_a[: len(a)] -= (b - kalman @ d) @ gain
        own_b = -np.vstack([kalman, np.eye(2 * outputs, outputs)]) * left
        controller = StateSpace(crossover_rad_s * own_a, crossover_rad_s * own_b, -right[:, None] * gain, 0 * d.T)
        controller = replace(controller, inputs=self._plant.outputs, outputs=self._plant.inputs)
        return controller.to_discrete_bilinear(self._plant.dt) if self._plant.dt else controller

    def feedforward(self) -> Feedforward:
        """The paper's equation (5): the inputs under which the outputs follow a ramp."""
        model = self._model
        inverse = np.linalg.pinv(np.block([[model.A, model.B], [model.C, model.D]]), rcond=1e-14)
        at_rest = inverse[:, model.order :]
        return Feedforward(at_rest[model.order :], inverse[model.order :, : model.order] @ at_rest[: model.order])


def _riccati_gain(a: Floats, b: Floats, c: Floats, d: Floats, effort: Floats) -> Floats:
    """The L for which u = -L x has the least integral of |C x + D u|^2 + u' effort u."""
    weight = d.T @ d + (effort + effort.T) / 2
    # SciPy casts its balancing scales to integers, which may overflow to no effect.
    with np.errstate(invalid="ignore"):
        solution = linalg.solve_continuous_are(a, b, c.T @ c + 1e-12 * np.eye(len(a)), weight, s=c.T @ d)
    return np.asarray(np.linalg.solve(weight, b.T @ solution + d.T @ c), float)
