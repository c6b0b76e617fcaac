"""Every open-loop measure that is defined for a plant, a reason for each that is not, and the pairing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from estimators.arrays import Complexes, Floats, plain
from estimators.errors import InputError, nearest_hint
from estimators.interaction import gains
from estimators.interaction.gramians import MEASURES, GramianArrays, gramian_arrays
from estimators.interaction.pairing import (
    Band,
    Compensator,
    Pairs,
    band_of,
    is_singular,
    paired_block,
    ranked_pairings,
    score_pairs,
    worth_compensating,
)
from estimators.interaction.reasons import pairing_reason, pairing_warnings, sign_change_warnings
from estimators.interaction.scaling import unit_free_scales
from estimators.interaction.static_measures import IN_UNITS, PAIRED, UNIT_FREE, static_gain, static_measures
from estimators.interaction.weights import checked_weight
from estimators.models import Model
from estimators.models.frequencies import corner_range, has_dynamics, longest_delay_s, modes
from estimators.models.knowledge import HasKnowledge, Knowledge, as_knowledge
from estimators.models.uncertainty import Interval

MOST_SIGNALS, MOST_STATES = 100, 1500
_DRAWS = 100
_DECIDED = 0.95


@dataclass
class Interaction:
    """`measures` has what is defined for the plant, and `undefined` the reason for each of the rest.

    `confidence` is the share of the plants that the data allows which get the same pairing.
    """

    model: Model
    band: Band
    response: Complexes
    measures: dict[str, Any] = field(default_factory=dict)
    undefined: dict[str, str] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)
    augmented: GramianArrays | None = None
    pairings: list[Pairs] = field(default_factory=list)
    reason: str = ""
    compensators: list[Compensator] = field(default_factory=list)
    confidence: float | None = None
    warnings: list[str] = field(default_factory=list)

    def named(self, place: int) -> dict[str, str] | None:
        """The recommended pairing is at place 0 and the runner-up at 1."""
        if place >= len(self.pairings):
            return None
        return {self.model.outputs[row]: self.model.inputs[column] for row, column in self.pairings[place]}

    @property
    def pairing(self) -> dict[str, str] | None:
        return self.named(0)

    @property
    def undecided(self) -> bool:
        """Whether the data leaves room for another pairing."""
        return self.confidence is not None and self.confidence < _DECIDED

    def block(self, outputs: Sequence[str], inputs: Sequence[str]) -> dict[str, Any]:
        """The participation and the block relative gains of some outputs with some inputs, or null where undefined."""
        rows, columns = _places(outputs, self.model.outputs), _places(inputs, self.model.inputs)
        share = self.measures.get("participation")
        sides: Any = None, None
        if "rga" in self.measures and len(self.model.inputs) == len(self.model.outputs) and len(rows) == len(columns):
            sides = np.real(gains.block_relative_gains(static_gain(self.model, self.band), rows, columns))
        return {
            "outputs": list(outputs),
            "inputs": list(inputs),
            "participation": None if share is None else float(share[np.ix_(rows, columns)].sum()),
            "left_relative_gain": plain(sides[0]),
            "right_relative_gain": plain(sides[1]),
        }

    def to_json(self) -> dict[str, Any]:
        model = self.model
        compensators = [
            {"output": model.outputs[item.output], "input": model.inputs[item.input], "size": plain(item.size)}
            for item in self.compensators
        ]
        return {
            "inputs": list(model.inputs),
            "outputs": list(model.outputs),
            "pairing": self.pairing,
            "reason": self.reason,
            "runner_up": self.named(1),
            "confidence": self.confidence,
            "compensators": compensators,
            **{key: plain(self.measures.get(key)) for key in (*UNIT_FREE, *MEASURES, *PAIRED, *IN_UNITS)},
            "augmented": self.augmented and {key: plain(getattr(self.augmented, key)) for key in MEASURES},
            "intervals": {key: {"low": plain(i.low), "high": plain(i.high)} for key, i in self.intervals.items()},
            "undefined": self.undefined,
            "warnings": self.warnings,
        }


def analyse_pairing(plant: Model | Knowledge | HasKnowledge, weight: Model | None = None) -> Interaction:
    """Recommend which input should serve which output, and give the plant's open-loop interaction measures.

    `plant` is a model, or an `Identification` or its `knowledge`, which adds intervals and a `confidence`.
    `weight` is a filter with one input and one output that passes the frequencies at which the loops are to work.
    Without it the steady state weighs most, which misleads on a slow plant under fast control.

    The result's `pairing` maps output names to input names, and does not depend on units. It is `None` for a singular
    gain. `measures` has the relative gains, the Gramian arrays and the rest, a row an output, and `undefined` the
    reason for each that the plant lacks. `to_json()` gives what `plantwatch pairing --json` prints.

    Raises `InputError` for a model that is too large or has an undamped resonance, and for an unusable weight.
    """
    known = as_knowledge(plant)
    model = known.model
    check_size(model)
    with threadpool_limits(1):
        band = band_of(model, weight and checked_weight(weight, model.dt))
        result = Interaction(model, band, model.frequency_response(band.frequencies_rad_s))
        if not np.isfinite(result.response).all():
            raise InputError("The model's response is not finite. It has an undamped resonance: add some damping.")
        if known.trust != "good":
            result.warnings.append(f"The model's trust is {known.trust}, and so is that of all that follows from it.")
        if known.trust != "good" or not known.uncertainty:
            result.warnings += known.warnings
        _recommend(result, known)
        result.measures, undefined = static_measures(model, band, result.pairings[0] if result.pairings else None)
        result.undefined |= undefined
        if "rga" in result.measures and modes(model).integrating:
            result.warnings.append("The model integrates, so its steady-state measures are limits at low frequency.")
        _add_gramians(result, weight)
        if known.uncertainty:
            _add_uncertainty(result, known, weight)
    return result


def _places(names: Sequence[str], known: Sequence[str]) -> list[int]:
    if strange := [name for name in names if name not in known]:
        raise InputError(f'"{strange[0]}" does not belong on this side of the block. {nearest_hint(strange[0], known)}')
    return [list(known).index(name) for name in dict.fromkeys(names)]


def check_size(model: Model) -> None:
    if max(len(model.inputs), len(model.outputs)) > MOST_SIGNALS or getattr(model, "order", 0) > MOST_STATES:
        raise InputError(
            f"The model is past the limit of {MOST_SIGNALS} inputs or outputs and {MOST_STATES:,} states. "
            "Analyse one unit at a time."
        )


def _recommend(result: Interaction, known: Knowledge) -> None:
    model, band = result.model, result.band
    scores = score_pairs(result.response, band)
    if not is_singular(model, result.response, band):
        result.pairings = ranked_pairings(scores, model)[:2]
    if not result.pairings:
        result.reason = result.undefined["pairing"] = (
            "The gain is singular: the inputs cannot move the outputs apart, so no pairing holds every set-point. "
            "Control fewer outputs, or the principal directions."
        )
        return
    best = result.pairings[0]
    result.reason = pairing_reason(result.pairings, scores, band)
    result.compensators = worth_compensating(scores.strengths, best, known.output_scale)
    result.warnings += pairing_warnings(model, best, scores, band)
    if len(active := active_frequencies(result)):
        least = 0.1 if known.uncertainty else 0.01
        result.warnings += sign_change_warnings(
            model, best, band.frequencies_rad_s[active], result.response[active], least
        )


def _add_gramians(result: Interaction, weight: Model | None) -> None:
    model = result.model
    try:
        if not has_dynamics(model):
            raise InputError("The model has gains and no dynamics, so it has no Gramians.")
        arrays = gramian_arrays(model, weight)
        result.augmented = gramian_arrays(model, weight, augment=True) if weight else None
    except InputError as error:
        result.undefined |= dict.fromkeys(MEASURES, str(error))
        return
    for key in MEASURES:
        if np.isfinite(getattr(arrays, key)).all():
            result.measures[key] = getattr(arrays, key)
        else:
            result.undefined[key] = "This norm is zero for every element."


def active_frequencies(result: Interaction) -> np.ndarray:
    """The indices at which feedback could act: above them, dead times and errors in the model turn the phases."""
    frequencies, model = result.band.frequencies_rad_s, result.model
    highest = 2 / longest_delay_s(model) if longest_delay_s(model) else np.inf
    at_corner = np.abs(result.response[np.abs(np.log(frequencies / corner_range(model)[0])).argmin()])
    size = (np.abs(result.response) * np.outer(*unit_free_scales(at_corner))).mean(axis=(1, 2))
    alive = (size > 0.02) | (result.band.emphasis > 0.7 * result.band.emphasis.max()) * (result.band.reference > 0)
    return np.flatnonzero(frequencies <= min(highest, frequencies[alive].max(initial=frequencies[1])))


def _add_uncertainty(result: Interaction, known: Knowledge, weight: Model | None) -> None:
    uncertainty, band = known.uncertainty, result.band
    assert uncertainty is not None

    def of_gramians(model: Model) -> Floats:
        try:
            arrays = gramian_arrays(model, weight)
        except InputError:
            return np.full((len(MEASURES), *result.response.shape[1:]), np.nan)
        return np.array([getattr(arrays, key) for key in MEASURES])

    def of_gain(measure: Callable[[np.ndarray], Any]) -> Interval:
        return uncertainty.interval(lambda model: np.atleast_1d(measure(static_gain(model, band)).real))

    if "rga" in result.measures:
        result.intervals["rga"] = of_gain(gains.relative_gains)
    if "niederlinski" in result.measures:
        index = of_gain(lambda gain: gains.niederlinski(paired_block(gain, result.pairings[0])))
        result.intervals["niederlinski"] = Interval(index.value[0], index.low[0], index.high[0])
    if "hankel" in result.measures:
        shares = uncertainty.interval(of_gramians)
        parts = zip(shares.value, shares.low.clip(0, 1), shares.high.clip(0, 1), strict=True)
        result.intervals |= {key: Interval(*part) for key, part in zip(MEASURES, parts, strict=True)}
    if not result.pairings:
        return
    drawn = uncertainty.draw_responses(band.frequencies_rad_s, _DRAWS)
    picks = (zip(*linear_sum_assignment(score_pairs(response, band).costs), strict=True) for response in drawn)
    result.confidence = float(np.mean([tuple(pairs) == result.pairings[0] for pairs in picks]))
    if uncertainty.unknown_inputs or not uncertainty.variants:
        result.confidence = 0.0
    if result.undecided:
        result.warnings.insert(
            0,
            f"The data cannot decide the pairing: {100 * result.confidence:.0f} % of the plants that it allows get "
            "this one. Step each input on its own, wait for the outputs to settle, and identify again.",
        )
