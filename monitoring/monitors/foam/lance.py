"""When the `foam` monitor tunes the lance's controller, and when it suggests a move."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.arrays import Floats, plain
from estimators.compensation.lance import MOST_PEAK, STEP_S, LanceTuning, tune_lance
from estimators.errors import InputError
from estimators.models import StateSpace, model_from_json, model_to_json
from monitoring.contract import Suggestion
from monitoring.monitors.foam.alarms import Seconds
from monitoring.monitors.foam.settings import FoamSettings, Lance
from sensors.signals.timebase import EARLIEST_NS, SECOND_NS

_LOGS_KEPT = 4
# The default range keeps this share of the way clear of the turning distance, where the lance has no effect.
_TURNING_MARGIN = 0.1
_NEW_GAIN_RATIO = 1.4


@dataclass(frozen=True)
class LanceAdviser:
    """`log` has lance and level for each second of blowing, and `tuning` the suggestion that stands."""

    log: Floats = field(default_factory=lambda: np.empty((0, 2)))
    new_seconds: int = 0
    tuning: dict[str, Any] | None = None
    outcome: str = "The log of lance and level is still too short for a tuning."
    moved_ns: int = EARLIEST_NS

    def consider(
        self, settings: FoamSettings, seconds: Seconds, lance_mm: Floats
    ) -> tuple["LanceAdviser", list[Suggestion]]:
        lance, adviser, suggestions = settings.lance, self, []
        assert lance is not None
        rows, log_s = list(self.log), lance.log_ns // SECOND_NS
        for row, time_ns in enumerate(seconds.time_ns.tolist()):
            pair = np.array([lance_mm[row], seconds.levels.level_mm[row]])
            is_known = bool(np.isfinite(pair).all())
            if rows and np.isfinite(rows[-1][0]) and not (is_known and np.isfinite(seconds.recent_mm[row, -2])):
                rows.append(np.full(2, np.nan))
            if not is_known:
                continue
            rows.append(pair)
            adviser = replace(adviser, new_seconds=adviser.new_seconds + 1)
            if adviser.new_seconds >= log_s:
                rows, before = rows[-_LOGS_KEPT * log_s :], adviser.tuning
                adviser = adviser._retuned(settings, lance, np.array(rows))
                suggestions += (
                    [Suggestion(time_ns, adviser.tuning)] if adviser.tuning and adviser.tuning is not before else []
                )
            if adviser.tuning and time_ns >= adviser.moved_ns + lance.every_ns:
                move = _next_move(settings, lance, adviser.tuning, seconds, row, np.array(rows[-10:]))
                if move:
                    adviser = replace(adviser, moved_ns=time_ns)
                    suggestions.append(Suggestion(time_ns, move))
        return replace(adviser, log=np.array(rows).reshape(-1, 2)), suggestions

    def _retuned(self, settings: FoamSettings, lance: Lance, log: Floats) -> "LanceAdviser":
        highest_mm = float(np.nanmax(log[:, 0]))
        range_mm = lance.range_mm or (lance.turning_mm + _TURNING_MARGIN * (highest_mm - lance.turning_mm), highest_mm)
        try:
            if highest_mm <= lance.turning_mm and not lance.range_mm:
                raise InputError(f"The lance stayed below {lance.turning_mm:g} mm. Check the unit, or set range_mm.")
            tuning = tune_lance(log[:, 0], log[:, 1], range_mm, lance.turning_mm)
        except InputError as error:
            return replace(self, new_seconds=0, outcome=f"The last log gave no tuning. {error}")
        ratio = tuning.foam_gain / self.tuning["foam_gain"] if self.tuning else 0
        if 1 / _NEW_GAIN_RATIO < ratio < _NEW_GAIN_RATIO:
            return replace(self, new_seconds=0, outcome="The last log agrees with the tuning that was suggested.")
        content = _tuning_content(tuning, lance, float(np.nanmedian(log[:, 1])))
        return replace(self, new_seconds=0, tuning=content, outcome="A tuning was suggested from the last log.")


def _tuning_content(tuning: LanceTuning, lance: Lance, usual_mm: float) -> dict[str, Any]:
    low_mm, high_mm = tuning.range_mm
    wanted_mm = usual_mm + 0.2 * (high_mm - low_mm) * abs(tuning.foam_gain)
    duration_s = float(np.clip(12 * tuning.integral_time_s, 120, 1200))
    moves_mm, levels_mm = tuning.simulate((low_mm + high_mm) / 2, usual_mm, wanted_mm, duration_s)
    time_s = plain(STEP_S * np.arange(len(moves_mm)))
    loop = {"output": "level_mm", "input": lance.tag, "gain": tuning.gain, "integral_time_s": tuning.integral_time_s}
    return {
        "kind": "lance_tuning",
        "why": (
            f"Raising the lance by 1 mm {'lowers' if tuning.foam_gain < 0 else 'raises'} the foam by "
            f"{abs(tuning.foam_gain):.2g} mm. A PI controller, in mm of lance for a mm of set-point less level, holds "
            f"the level with a sensitivity peak of {tuning.sensitivity_peak:.2f}, and at most {MOST_PEAK:g} if that "
            f"effect is half as large again. Limit the lance to {low_mm:.0f} to {high_mm:.0f} mm, with anti-windup: "
            f"its effect changes sign at {lance.turning_mm:g} mm."
        ),
        "before": {"sensitivity_peak": 1.0},
        "after": {"sensitivity_peak": tuning.sensitivity_peak},
        "foam_gain": tuning.foam_gain,
        "settings": {"loops": [loop], "range_mm": list(tuning.range_mm), "cycle_s": STEP_S},
        "controller": model_to_json(tuning.controller),
        "model": model_to_json(tuning.model),
        "notes": tuning.warnings,
        "responses": {
            "time_s": time_s,
            "plots": {
                f"Level after a step in the set-point to {wanted_mm:.0f} mm (mm)": plain(levels_mm),
                "Lance (mm)": plain(moves_mm),
            },
        },
    }


def tuning_from_content(content: dict[str, Any]) -> LanceTuning:
    models: list[StateSpace] = [model_from_json(content[key]).to_state_space() for key in ("model", "controller")]
    loop, (low_mm, high_mm) = content["settings"]["loops"][0], content["settings"]["range_mm"]
    peak = content["after"]["sensitivity_peak"]
    return LanceTuning(models[0], models[1], loop["gain"], loop["integral_time_s"], peak, (low_mm, high_mm), [])


def _next_move(
    settings: FoamSettings, lance: Lance, content: dict[str, Any], seconds: Seconds, row: int, last: Floats
) -> dict[str, Any] | None:
    """Where the controller would have the lance by the next advice. Nothing while the level is on its way already."""
    low_mm, recent_mm = settings.calibration.range_mm[0], seconds.recent_mm[row]
    usual_mm = low_mm + 0.6 * (settings.limit_mm - low_mm)
    setpoint_mm = usual_mm if lance.setpoint_mm is None else lance.setpoint_mm
    margin_mm = max(2 * seconds.levels.sigma_mm[row], 0.08 * (settings.limit_mm - low_mm))
    (lance_mm, level_mm), was_mm = last[-1], recent_mm[-15]
    off_mm = level_mm - setpoint_mm
    is_off = off_mm > 2 * margin_mm if lance.setpoint_mm is None else abs(off_mm) > margin_mm
    is_returning = abs(was_mm - setpoint_mm) - abs(off_mm) > 0.25 * abs(off_mm)
    if not is_off or is_returning or np.isnan(recent_mm).mean() > 0.2 or not np.ptp(last[:, 0]) < 0.1 * abs(off_mm):
        return None
    tuning = tuning_from_content(content)
    to_mm = float(tuning.simulate(lance_mm, level_mm, setpoint_mm, lance.every_ns / SECOND_NS)[0][-1])
    # A person's move is made once and left, so it goes no further than where the level would settle at its set-point.
    settling_mm = lance_mm - off_mm / tuning.foam_gain
    to_mm = float(np.clip(np.clip(to_mm, *sorted([lance_mm, settling_mm])), *tuning.range_mm))
    if abs(to_mm - lance_mm) < 0.03 * np.ptp(tuning.range_mm):
        return None
    if (lance_mm < lance.turning_mm) != (to_mm < lance.turning_mm):
        after_mm, effect = None, f"It is on the wrong side of {lance.turning_mm:g} mm, where its effect is reversed."
    else:
        after_mm = level_mm + tuning.foam_gain * (to_mm - lance_mm)
        effect = f"The level should then settle near {after_mm:.0f} mm."
    return {
        "kind": "lance_move",
        "why": (
            f"The foam stands at {level_mm:.0f} mm, and {setpoint_mm:.0f} mm is wanted. "
            f"{'Raise' if to_mm > lance_mm else 'Lower'} the lance from {lance_mm:.0f} to {to_mm:.0f} mm. {effect}"
        ),
        "before": {"lance_mm": float(lance_mm), "level_mm": float(level_mm)},
        "after": {"lance_mm": to_mm, "level_mm": plain(after_mm)},
    }
