"""The checks that a candidate must pass before it is offered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.compensation.case import Case
from estimators.compensation.merit import Merit
from estimators.compensation.optimiser import equally_stable
from estimators.compensation.wishes import in_order, limit_arrays
from estimators.errors import InputError
from estimators.interaction.closed_loop import ClosedLoop, Sensitivities
from estimators.models import Model, StateSpace, TransferModel, feedback
from estimators.models.reduction import without_hidden_modes

PLANTS = 40
_LEAST_SPEED, _MOST_ERROR, _MOST_LOAD_ERROR = 0.72, 1.25, 1.4
_SURE = 0.9
# Intervals from data show variance and not bias, so they are widened, and half the default errors are added.
_WIDENED, _DEFAULT_ERROR_SHARE = 1.5, 0.5
# A valve's gain error is common to all that it moves. Single elements are off by this share of it.
_ELEMENT_SHARE = 0.25
# In units of the loops' own time, one over the crossover: an unknown dead time, the length of a step response, and
# the time in which a valve must catch up.
_UNKNOWN_DELAY, _STEP_LENGTH, _CATCH_UP = 0.25, 15, 0.5
_STEP_ROWS = 400
# If today's controller holds fewer of the drawn plants than the first share, their errors are too wide below the
# second share of the crossover. Under the third, too few are left for a proof.
_FADE_UNDER, _FADE_BELOW, _FEWEST_HELD = 0.5, 1 / 8, 0.25
# The optimiser meets a bound only to within this factor.
_TOLERANCE = 1.02
# Times the wanted peak: what is allowed where today's is higher still, and on the worst plant of the uncertainty.
_PEAK_IF_BETTER, _WORST_PEAK = 1.25, 2


class BeyondLimitsError(InputError):
    """The valves cannot do what a candidate asks of them."""


class UnprovedError(InputError):
    """A candidate wins on the model, but not across its uncertainty."""


@dataclass(frozen=True)
class Steps:
    """After a usual step in each set-point: indexed by time, output or valve, and set-point. Outputs are in steps."""

    time_s: Floats
    outputs: Floats
    valves: Floats


@dataclass(frozen=True)
class Proof:
    """`gain` is the share of the cost that is saved, and `confidence` the share of possible plants on which any is."""

    gain: float
    confidence: float
    worst_peak: float
    steps: Steps


def model_errors(case: Case) -> tuple[float, float]:
    """The relative errors in gain and dead time that the proof assumes, beside any uncertainty from data."""
    share = _DEFAULT_ERROR_SHARE if case.known.uncertainty else 1.0
    return share * case.wishes.gain_error, share * case.wishes.delay_error


class Prover:
    """Judges candidates for one case, all on the same draw of possible plants."""

    def __init__(self, merit: Merit) -> None:
        self._merit, self._case = merit, merit.case

    @cached_property
    def _plants(self) -> Complexes:
        """Possible plants. Those that today's controller would not hold are evidently not the real one."""
        case, random = self._case, np.random.default_rng(0)
        nominal, plant, uncertainty = case.before.plant, case.plant, case.known.uncertainty
        drawn = np.tile(nominal, (PLANTS, 1, 1, 1))
        if uncertainty:
            drawn += _WIDENED * (uncertainty.draw_responses(case.frequencies_rad_s, PLANTS) - nominal)
        (gain_error, delay_error), shape = model_errors(case), (PLANTS, 1, *nominal.shape[1:])
        by_valve = random.choice([-1.0, 0.0, 1.0], (PLANTS, 1, 1, shape[3])) * gain_error
        by_element = random.uniform(-1, 1, shape) * gain_error * _ELEMENT_SHARE
        # Dead times inside matrices, and lags that the model lacks, are taken as a part of the loops' own time.
        delays_s = np.full(shape[2:], _UNKNOWN_DELAY / case.crossover_rad_s)
        if isinstance(plant, TransferModel):
            delays_s = np.array([[element.delay or delays_s[0, 0] for element in row] for row in plant.elements])
        late_s = random.choice([0.0, 1.0], by_valve.shape) * delay_error * delays_s
        drawn *= (1 + by_valve) * (1 + by_element) * np.exp(-1j * case.frequencies_rad_s[:, None, None] * late_s)
        held = equally_stable(Sensitivities(drawn, case.before.controller), case.before)
        if uncertainty and held.mean() < _FADE_UNDER:
            # The data says next to nothing about a slow plant far below the crossover, except that today's loops
            # hold it there. So the errors are faded out at those frequencies.
            fade = (case.s / (case.s + case.crossover_rad_s * _FADE_BELOW))[:, None, None] ** 2
            drawn = nominal + fade * (drawn - nominal)
            held = equally_stable(Sensitivities(drawn, case.before.controller), case.before)
        return drawn[held]

    @cached_property
    def _today(self) -> tuple[Floats, Floats]:
        loop = Sensitivities(self._plants, self._case.before.controller)
        peaks = self._merit.peak(loop)
        return self._merit.cost(loop, peaks), peaks

    def steps(self, controller: Model) -> Steps:
        case = self._case
        step_s = _STEP_LENGTH / case.crossover_rad_s / _STEP_ROWS
        every = max(round(step_s / case.plant.dt), 1) if case.plant.dt else 1
        rows = min(_STEP_ROWS * every, round(step_s * _STEP_ROWS / (case.plant.dt or step_s)))
        step_s = case.plant.dt or step_s
        plant, own = (without_hidden_modes(model.to_state_space()) for model in (case.plant, controller))
        loops = ClosedLoop(plant, own).tracking, feedback(own, plant)
        outputs, valves = (loop.to_discrete(step_s).step_response(max(rows, 10))[::every] for loop in loops)
        scale = case.output_scale
        return Steps(np.arange(len(outputs)) * step_s * every, outputs * scale / scale[:, None], valves * scale)

    def check_limits_can_be_met(self) -> None:
        case, plant = self._case, self._case.plant
        low, high = limit_arrays(case.wishes.limits, plant.inputs)
        for name, at, least, most in zip(plant.inputs, plant.input_offset, low, high, strict=True):
            if not least <= at <= most:
                raise InputError(
                    f"The limits cannot be met: {name} works at {at:.4g}, outside {least:g} to {most:g}. "
                    "Correct them, or the model's input_offset."
                )

    def _check_valves(self, steps: Steps) -> None:
        case, names = self._case, self._case.plant.inputs
        low, high = limit_arrays(case.wishes.limits, names)
        room = np.minimum(high - case.plant.input_offset, case.plant.input_offset - low)
        moves = np.abs(steps.valves).max(axis=(0, 2))
        # A valve may lag behind a sudden demand, as long as it catches up well within the loops' own time.
        reach = in_order(case.wishes.rates, names, np.inf) * _CATCH_UP / case.crossover_rad_s
        span = max(int(steps.time_s.searchsorted(_CATCH_UP / case.crossover_rad_s)), 1)
        padded = np.concatenate([np.zeros((span, *steps.valves.shape[1:])), steps.valves])
        quick = np.abs(padded[span:] - padded[:-span]).max(axis=(0, 2))
        for index in np.flatnonzero((moves > room) | (quick > reach)).tolist():
            what = f"move by {moves[index]:.3g}, and has room for {room[index]:.3g}"
            what = what if moves[index] > room[index] else "move faster than its rate"
            raise BeyondLimitsError(
                f"The limits cannot be met: for the usual set-point steps {names[index]} would {what}."
            )

    def prove(self, controller: StateSpace, least_gain: float) -> Proof:
        """Raises InputError with the first check that fails."""
        case, merit, wishes = self._case, self._merit, self._case.wishes
        loop = case.under(controller)
        peak = merit.peak(loop)
        gain = float(1 - merit.cost(loop, peak) / merit.cost(case.before, np.array(merit.today_peak)))
        norms = {name: term.norms(loop) for name, term in merit.terms.items()}
        if not ClosedLoop(case.plant, controller).stable:
            raise InputError("It is not stable on the model.")
        if peak > max(_TOLERANCE * wishes.peak, min(merit.today_peak, _PEAK_IF_BETTER * wishes.peak)):
            raise InputError(f"Its sensitivity peak is {peak:.2f}, above {wishes.peak:g}.")
        errors = max(norms["setpoint_error"].max() / _MOST_ERROR, norms["load_error"].max() / _MOST_LOAD_ERROR)
        if errors > merit.slack or ("speed" in norms and not merit.must_detune and norms["speed"].min() < _LEAST_SPEED):
            raise InputError("It would make a loop much slower.")
        if (valve_gain := merit.valve_gains(loop).max()) > _TOLERANCE * wishes.most_valve_gain:
            raise InputError(f"It would work a valve {valve_gain:.1f} times as hard as today.")
        if gain < least_gain:
            raise InputError(f"It gains too little: {100 * gain:.0f} %." if gain > 0 else "It is no better than today.")
        steps = self.steps(controller)
        self._check_valves(steps)
        return Proof(gain, *self._across_uncertainty(loop, must_win=least_gain > 0), steps)

    def _across_uncertainty(self, loop: Sensitivities, *, must_win: bool) -> tuple[float, float]:
        """The share of the possible plants on which it wins, and its highest sensitivity peak on any."""
        merit, wishes = self._merit, self._case.wishes
        if len(self._plants) < PLANTS * _FEWEST_HELD:
            raise UnprovedError("The model is too uncertain to prove anything on.")
        possible = Sensitivities(self._plants, loop.controller)
        if unstable := np.count_nonzero(~equally_stable(possible, loop)):
            raise UnprovedError(f"It is unstable on {unstable} of {len(self._plants)} plants within the uncertainty.")
        peaks, (costs_today, peaks_today) = merit.peak(possible), self._today
        if peaks.max() > max(_WORST_PEAK * wishes.peak, peaks_today.max()):
            raise UnprovedError(f"Within the uncertainty its sensitivity peak reaches {peaks.max():.1f}.")
        confidence = float(np.mean(merit.cost(possible, peaks) < costs_today))
        if confidence < _SURE and must_win:
            raise UnprovedError(f"It wins on only {100 * confidence:.0f} % of the plants within the uncertainty.")
        return confidence, float(peaks.max())
