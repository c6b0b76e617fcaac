"""A plant under a controller: stability, sensitivities and the interaction transfer function matrix.

The sources are Birk and Medvedev's sensitivity analysis of the injection vessel, and Birk's "Evaluation and
improvement of control structures", section 3.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.errors import InputError, nearest_hint
from estimators.interaction.scaling import unit_free_gain
from estimators.models import Model, StateSpace, feedback, series
from estimators.models.frequencies import frequency_grid, modes
from estimators.models.reduction import without_hidden_modes

_HALF_POWER = 2**-0.5


def matched_controller(plant: Model, controller: Model) -> Model:
    """The controller in the plant's order of signals and on its clock. It maps control errors to actuators."""
    for own, wanted, role, theirs in [
        (controller.inputs, plant.outputs, "input", "output"),
        (controller.outputs, plant.inputs, "output", "input"),
    ]:
        if strange := [name for name in own if name not in wanted]:
            raise InputError(
                f'The controller has the {role} "{strange[0]}", which is no {theirs} of the plant. '
                + nearest_hint(strange[0], wanted)
            )
        if missing := [name for name in wanted if name not in own]:
            raise InputError(f'The controller lacks the {role} "{missing[0]}". Add it, with zeros if it is not used.')
    ordered = controller.select(
        [list(controller.outputs).index(name) for name in plant.inputs],
        [list(controller.inputs).index(name) for name in plant.outputs],
    )
    if controller.dt is None and plant.dt:
        return ordered.to_state_space().to_discrete_bilinear(plant.dt)
    if controller.dt and not np.isclose(controller.dt, plant.dt or 0, rtol=1e-6, atol=0):
        clock = f"{plant.dt:g} s" if plant.dt else "none (continuous time)"
        raise InputError(
            f"The controller's sample time dt is {controller.dt:g} s and the plant's is {clock}. "
            "Give both the same dt, or give the controller in continuous time with dt null."
        )
    return ordered


@dataclass(frozen=True)
class Sensitivities:
    """Responses indexed by frequency, and then as a matrix. Leading axes, for several plants, are allowed."""

    plant: Complexes
    controller: Complexes

    @cached_property
    def loop(self) -> Complexes:
        return self.plant @ self.controller

    @cached_property
    def output(self) -> Complexes:
        """S, from a set-point or a disturbance at the outputs to the control error."""
        return np.asarray(np.linalg.inv(np.eye(self.loop.shape[-1]) + self.loop), complex)

    @cached_property
    def complementary(self) -> Complexes:
        """T, from the set-points to the outputs."""
        return self.loop @ self.output

    @cached_property
    def input(self) -> Complexes:
        """S G, from a disturbance at the actuators to the outputs."""
        return self.output @ self.plant

    @cached_property
    def control(self) -> Complexes:
        """K S, from the set-points to the actuators."""
        return self.controller @ self.output

    @cached_property
    def at_inputs(self) -> Complexes:
        """S with the loop cut at the actuators."""
        return np.eye(self.plant.shape[-1]) - self.control @ self.plant

    @property
    def unit_free_peak(self) -> float:
        """The peak of S with the outputs' units scaled out. 1 / peak is the margin against errors in all at once."""
        return float(unit_free_gain(self.output).max())


class ClosedLoop:
    def __init__(self, plant: Model, controller: Model) -> None:
        self.plant, self.controller = plant, matched_controller(plant, controller)

    @cached_property
    def tracking(self) -> StateSpace:
        """From the set-points to the outputs. Dead times in continuous time are Padé approximants."""
        parts = (without_hidden_modes(model.to_state_space()) for model in (self.controller, self.plant))
        return feedback(series(*parts))

    @cached_property
    def stable(self) -> bool:
        return modes(self.tracking).stable

    def check_stable(self) -> None:
        if not self.stable:
            raise InputError(
                "The controller does not stabilise this model. Check its signs: it maps set-point minus measurement "
                "to the actuators. If the real loop is stable, the model is wrong: identify it again."
            )

    @cached_property
    def frequencies_rad_s(self) -> Floats:
        return frequency_grid(self.plant, self.controller, self.tracking, margin=1000, per_decade=100)

    def at(self, frequencies_rad_s: Floats) -> Sensitivities:
        return Sensitivities(*(model.frequency_response(frequencies_rad_s) for model in (self.plant, self.controller)))

    @cached_property
    def sensitivities(self) -> Sensitivities:
        return self.at(self.frequencies_rad_s)

    @cached_property
    def pairs(self) -> list[int] | None:
        """Each output's actuator, where the controller is a set of single loops."""
        used = np.abs(self.sensitivities.controller).max(axis=0) > 0
        single = (used.sum(axis=0) == 1).all() and (used.sum(axis=1) <= 1).all()
        return used.argmax(axis=0).tolist() if single else None


def largest_gain(response: Complexes) -> Floats:
    return np.linalg.norm(response, 2, axis=(-2, -1))


def rejection_bandwidth_rad_s(frequencies_rad_s: Floats, sensitivity: Floats) -> float:
    """Where a sensitivity's gain first rises through -3 dB. It is NaN where there is no such frequency."""
    above = np.flatnonzero(sensitivity >= _HALF_POWER)
    return _crossing(frequencies_rad_s, sensitivity, above[0] - 1) if len(above) and above[0] else np.nan


def tracking_bandwidth_rad_s(frequencies_rad_s: Floats, complementary: Floats) -> float:
    """Where a complementary sensitivity's gain last falls through -3 dB, or NaN."""
    above = np.flatnonzero(complementary >= _HALF_POWER)
    ends = len(above) and above[-1] + 1 < len(complementary)
    return _crossing(frequencies_rad_s, complementary, above[-1]) if ends else np.nan


def _crossing(frequencies_rad_s: Floats, gain: Floats, before: int) -> float:
    share = (_HALF_POWER - gain[before]) / (gain[before + 1] - gain[before])
    return float(frequencies_rad_s[before] ** (1 - share) * frequencies_rad_s[before + 1] ** share)


def interaction_matrix(plant: Complexes, controller: Complexes | None = None) -> Complexes:
    """The absolute ITFM: column j is what closing all the other loops makes of input j, less G_jj itself.

    `controller` is diagonal. For a full controller, pass the loop G K alone.
    """
    count = plant.shape[-1]
    gains = np.ones(plant.shape[:-1]) if controller is None else np.diagonal(controller, axis1=-2, axis2=-1)
    matrix = np.empty_like(plant)
    for column, others in enumerate(1 - np.eye(count)):
        closed = np.eye(count) + plant * (gains * others)[..., None, :]
        matrix[..., column] = np.linalg.solve(closed, plant[..., [column]])[..., 0]
    return matrix - plant * np.eye(count)


def relative_interaction_matrix(plant: Complexes, controller: Complexes | None = None) -> Complexes:
    """The ITFM with each row divided by its own loop's element."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return interaction_matrix(plant, controller) / np.diagonal(plant, axis1=-2, axis2=-1)[..., None]
