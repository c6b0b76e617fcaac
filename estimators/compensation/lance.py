"""A PI controller from foam level to lance position (birk-6, section 3)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from estimators.compensation.runtime import RunningController, running_controller
from estimators.compensation.single_loops import close_loops, paired_layout
from estimators.errors import InputError
from estimators.identification.entry import identify
from estimators.identification.result import Identification
from estimators.interaction.closed_loop import ClosedLoop
from estimators.models import StateSpace

STEP_S = 2.0
MOST_PEAK = 2.0
# The foam's gain changes with the level and the slag, so the peak must hold over this range of the identified gain.
_GAIN_FACTORS = (0.6, 1.5)
_DESIGN_PEAKS = (1.6, 1.4, 1.25)
# The log says little about fast responses, so the loop is at most this much faster than the foam on its own.
_MOST_SPEED_UP = 2
_LEAST_TRAVEL_MM = 1.0


@dataclass(frozen=True)
class LanceTuning:
    """`gain` is in mm of lance for a mm of set-point less level. `model` goes from the lance to the level."""

    model: StateSpace
    controller: StateSpace
    gain: float
    integral_time_s: float
    sensitivity_peak: float
    range_mm: tuple[float, float]
    warnings: list[str]

    @property
    def foam_gain(self) -> float:
        return float(self.model.steady_state_gain()[0, 0])

    def running(self) -> RunningController:
        """With anti-windup at the ends of the lance's range. It is stepped every `STEP_S`."""
        return running_controller(self.controller, STEP_S, np.array(self.range_mm[:1]), np.array(self.range_mm[1:]))

    def simulate(
        self, lance_mm: float, level_mm: float, setpoint_mm: float, duration_s: float
    ) -> tuple[Floats, Floats]:
        """Lance and level on the model, from rest, when the controller takes over."""
        controller, model = self.running(), self.model
        state, rows, start = np.zeros(model.order), [], np.array([lance_mm])
        controller.step(np.array([level_mm]), np.array([level_mm]), start)
        for _ in range(max(1, round(duration_s / STEP_S))):
            level = level_mm + model.C @ state
            lance = controller.step(np.array([setpoint_mm]), level, start)
            state = model.A @ state + model.B @ (lance - lance_mm)
            rows.append((lance[0], level[0]))
        return np.array(rows)[:, 0], np.array(rows)[:, 1]


def tune_lance(lance_mm: Floats, level_mm: Floats, range_mm: tuple[float, float], turning_mm: float) -> LanceTuning:
    """From a row a second, with NaN at breaks. `range_mm` lies on one side of `turning_mm`, where foam is highest.

    Raises InputError with the reason where the log gives no tuning.
    """
    is_above, rows = range_mm[0] >= turning_mm, len(lance_mm) // 2 * 2
    on_side = np.where((lance_mm >= turning_mm) == is_above, lance_mm, np.nan)
    lance, level = (values[:rows].reshape(-1, 2).mean(axis=1) for values in (on_side, level_mm))
    known = np.isfinite(lance + level)
    if known.sum() < 50:
        raise InputError(f"The lance was seldom {'above' if is_above else 'below'} {turning_mm:g} mm during a blow.")
    if lance[known].std() < _LEAST_TRAVEL_MM:
        raise InputError("The lance hardly moved. Step it up and down a few times during a blow.")
    u, y = pd.DataFrame({"lance_mm": lance}), pd.DataFrame({"level_mm": level})
    refusals = []
    # On a short and noisy log the freely chosen model can drift without end, and a plain one still be sure enough.
    for order in (None, 2, 3):
        try:
            return _tune(identify(u, y, STEP_S, order=order, refine=True if order else None), range_mm, turning_mm)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _tune(found: Identification, range_mm: tuple[float, float], turning_mm: float) -> LanceTuning:
    interval = found.gain_interval()
    gain, ends = float(interval.value[0, 0]), np.array([interval.low[0, 0], interval.high[0, 0]])
    if found.trust == "poor" or found.unstable or not np.all(ends / gain > 0.2):
        reason = found.warnings[0] if found.warnings else "Step the lance further, and hold each step longer."
        raise InputError(f"The log does not show clearly how the level answers the lance. {reason}")
    if (gain < 0) != (range_mm[0] >= turning_mm):
        raise InputError(
            f"Raising the lance {'raised' if gain > 0 else 'lowered'} the foam, which does not fit that side of "
            f"{turning_mm:g} mm. Check the turning distance, and that the tag is the distance from the bath."
        )
    model = found.model
    response = model.step_response(1000)[:, 0, 0] / gain
    fastest_rad_s = _MOST_SPEED_UP / (STEP_S * max(int(np.argmax(response > 1 - 1 / np.e)), 5))
    for design_peak in _DESIGN_PEAKS:
        layout = close_loops(model, paired_layout(model, [(0, 0)]), design_peak, fastest_rad_s)
        controller = layout.controller(model)
        loops = [
            ClosedLoop(replace(model, B=model.B * factor, D=model.D * factor), controller)
            for factor in (1, *_GAIN_FACTORS, *(ends / gain))
        ]
        peaks = [float(np.abs(loop.sensitivities.output).max()) if loop.stable else np.inf for loop in loops]
        if max(peaks) <= MOST_PEAK and layout.gains is not None:
            proportional, integral = layout.gains[:, 0].tolist()
            peak = peaks[0]
            return LanceTuning(model, controller, proportional, proportional / integral, peak, range_mm, found.warnings)
    raise InputError(f"No PI controller keeps a sensitivity peak of {MOST_PEAK:g} as the foam's gain varies.")
