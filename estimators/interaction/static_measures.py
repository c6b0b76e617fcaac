"""The steady-state measures that are defined for a plant, and a reason for each that is not."""

from typing import Any

import numpy as np

from estimators.interaction import gains
from estimators.interaction.pairing import Band, Pairs, paired_block
from estimators.models import Model
from estimators.models.frequencies import modes

UNIT_FREE = ("rga", "ria", "minimised_condition_number")
IN_UNITS = ("singular_values", "output_directions", "input_directions", "condition_number")
PAIRED = ("niederlinski", "rijnsdorp", "mu_interaction")


def static_gain(model: Model, band: Band) -> np.ndarray:
    """Of an integrating plant, the response at so low a frequency that ratios of its elements have settled."""
    if modes(model).integrating:
        return model.frequency_response(band.frequencies_rad_s[:1])[0]
    return model.steady_state_gain()


def static_measures(model: Model, band: Band, pairs: Pairs | None) -> tuple[dict[str, Any], dict[str, str]]:
    """The measures by name, and the reasons for those that are undefined."""
    gain, measures, undefined = static_gain(model, band), dict[str, Any](), dict[str, str]()
    if modes(model).integrating:
        undefined |= dict.fromkeys(IN_UNITS, "The model integrates, so its steady-state gain is infinite.")
    else:
        left, values, right = np.linalg.svd(gain, full_matrices=False)
        measures |= dict(zip(IN_UNITS, (values, left.T, right, gains.condition_number(gain)), strict=True))
    relative = gains.relative_gains(gain)
    if gains.rank(gain) < min(gain.shape) or np.abs(relative.imag).max() > 1e-3 * np.abs(relative).max():
        why = "The steady-state gain is singular, so it has no inverse."
        undefined |= dict.fromkeys((*UNIT_FREE, *PAIRED, "condition_number"), why)
        measures.pop("condition_number", None)
        return measures, undefined
    measures |= {"rga": relative.real, "ria": gains.relative_interactions(gain).real}
    measures["minimised_condition_number"] = gains.minimised_condition_number(gain)
    if pairs is None:
        return measures, undefined | dict.fromkeys(PAIRED, "There is no pairing to judge.")
    block = paired_block(gain, pairs)
    measures |= {"niederlinski": gains.niederlinski(block), "mu_interaction": gains.mu_interaction(block)}
    if len(block) == 2:
        measures["rijnsdorp"] = gains.rijnsdorp(block).real
    else:
        undefined["rijnsdorp"] = "It is defined for two loops. ria is its form for any number."
    for key in PAIRED:
        if not np.isfinite(measures.get(key, 0)):
            endless = key == "mu_interaction" and measures[key] > 0
            del measures[key]
            undefined[key] = "No loop acts back on itself, so there is no bound." if endless else "A pair has no gain."
    return measures, undefined
