"""A linear controller as it runs: sampled, with limits, anti-windup and bumpless transfer."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from estimators.arrays import Floats
from estimators.compensation.lqg import Feedforward
from estimators.errors import InputError
from estimators.interaction.scaling import unit_free_scales
from estimators.models import Model, StateSpace
from estimators.models.reduction import with_scaled_states, without_hidden_modes


def _anti_windup_gain(controller: StateSpace) -> Floats:
    """Corrects the state to that of the nearest error which asks for no more than the valves gave (conditioning).

    It is the Kalman filter of the controller seen through its own output, so it is stable for any controller.
    """
    if not controller.order:
        return np.zeros((0, len(controller.outputs)))
    left, right = unit_free_scales(np.abs(controller.step_response(4)).max(axis=0))
    b, c, d = controller.B * right, controller.C * left[:, None], controller.D * np.outer(left, right)
    noise = d @ d.T + 1e-2 * np.eye(len(d))
    covariance = linalg.solve_discrete_are(controller.A.T, c.T, b @ b.T, noise, s=b @ d.T)
    return np.linalg.solve(c @ covariance @ c.T + noise, c @ covariance @ controller.A.T + d @ b.T).T * left


@dataclass
class RunningController:
    """u = `bias` + C x + D e + feedforward, within limits. In manual, `bias` follows the valves."""

    model: StateSpace
    anti_windup: Floats
    low: Floats
    high: Floats
    feedforward: Feedforward
    state: Floats = field(init=False)
    bias: Floats | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.state = np.zeros(self.model.order)

    def step(
        self, setpoints: Floats, measured: Floats, valves: Floats, *, manual: bool = False, rates: Floats | None = None
    ) -> Floats:
        """`valves` is where they stand, which is taken over in manual and at the first step.

        `rates` is how much the set-points change a second while they ramp.
        """
        model, errors = self.model, setpoints - measured
        direct = model.D @ errors + self.feedforward.setpoint @ setpoints
        direct = direct if rates is None else direct + self.feedforward.rate @ rates
        if manual or self.bias is None:
            self.state, self.bias = 0 * self.state, valves - direct
        wanted = self.bias + direct + model.C @ self.state
        given = wanted.clip(self.low, self.high)
        self.state = model.A @ self.state + model.B @ errors + self.anti_windup @ (given - wanted)
        return given


def running_controller(
    controller: Model, dt: float | None, low: Floats, high: Floats, feedforward: Feedforward | None = None
) -> RunningController:
    """A continuous controller is sampled every `dt` seconds by Tustin's rule."""
    own = without_hidden_modes(controller.to_state_space())
    if dt is not None and not 0 < dt < np.inf:
        raise InputError(f"The cycle time is {dt:g}. It must be seconds above zero.")
    if not (dt or own.dt):
        raise InputError("A continuous controller needs a cycle time to run at.")
    if dt and dt != own.dt:
        own = own.to_continuous_bilinear().to_discrete_bilinear(dt)
    own = with_scaled_states(own)
    return RunningController(own, _anti_windup_gain(own), low, high, feedforward or Feedforward(0 * own.D, 0 * own.D))
