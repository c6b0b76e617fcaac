"""`suggest`: try every design against today's controller, and offer those that are proved to win."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.arrays import plain
from estimators.compensation.candidates import Candidate, Designer
from estimators.compensation.case import Case, crossover_rad_s
from estimators.compensation.layout import Layout
from estimators.compensation.merit import Merit
from estimators.compensation.optimiser import optimised
from estimators.compensation.proof import PLANTS, Proof, Prover, Steps
from estimators.compensation.single_loops import (
    close_loops,
    close_unstable_loops,
    fastest_crossover_rad_s,
    paired_layout,
)
from estimators.compensation.static import svd_decoupler
from estimators.compensation.wishes import Wishes, in_order
from estimators.errors import InputError
from estimators.interaction.closed_loop import ClosedLoop, matched_controller
from estimators.interaction.gains import rank
from estimators.interaction.pairing import band_of, ranked_pairings, score_pairs
from estimators.interaction.scaling import unit_free
from estimators.models import Element, Model, TransferModel, model_to_json
from estimators.models.frequencies import corner_range, h2_norms, has_dynamics, integration_weights, modes
from estimators.models.knowledge import Knowledge, as_knowledge

MOST_SIGNALS, MOST_STATES = 20, 800
_LEAST_GAIN = 0.1
# What a unit of effort must gain, as a share of the cost.
_EFFORT_PRICE = 0.03
_MOST_OFFERED = 4
_NEARLY_SINGULAR = 2e-3
_ASSUMED_LAG_S = 60.0
_PROMISES = {
    "interaction": "the interaction",
    "setpoint_error": "the error after set-point changes",
    "load_error": "the error after load changes",
}
THE_TEST = (
    "With the loops in automatic, step each set-point on its own several times, up and down, by well more than the "
    "noise. Wait for the outputs to settle after each step, and identify again."
)


@dataclass(frozen=True)
class Offer:
    """`before` and `after` hold the same figures. `promises` names those that it is sure enough to improve."""

    candidate: Candidate
    proof: Proof
    before: dict[str, float]
    after: dict[str, float]
    promises: list[str]
    why: str

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.candidate.kind,
            "why": self.why,
            "before": self.before,
            "after": self.after,
            "promises": self.promises,
            "gain": self.proof.gain,
            "effort": self.candidate.effort,
            "confidence": self.proof.confidence,
            "worst_sensitivity_peak": self.proof.worst_peak,
            "settings": self.candidate.settings,
            "controller": model_to_json(self.candidate.controller),
        }


@dataclass(frozen=True)
class Advice:
    """`offers` has the best first, and is empty where `verdict` says why. `rejected` is by design."""

    verdict: str
    offers: list[Offer] = field(default_factory=list)
    rejected: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    today: Steps | None = None

    def responses(self, offer: Offer, most_loops: int = 4) -> dict[str, Any]:
        """An offer's step responses beside today's, thinned for a picture."""
        shown = slice(None, None, max(len(offer.proof.steps.time_s) // 100, 1)), slice(most_loops), slice(most_loops)
        sides = {"before": self.today, "after": offer.proof.steps}
        return {"time_s": plain(offer.proof.steps.time_s[shown[0]])} | {
            f"{key}_{side}": plain(np.char.mod("%.4g", getattr(steps, key)[shown]))
            for side, steps in sides.items()
            for key in ("outputs", "valves")
        }


def suggest(
    plant: Model | Knowledge,
    controller: Model | None = None,
    wishes: Wishes | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Advice:
    """Without `controller`, well-tuned single loops stand for today."""
    known, wishes, notes = as_knowledge(plant), wishes or Wishes(), list[str]()
    model = known.model
    if max(len(model.inputs), len(model.outputs)) > MOST_SIGNALS or model.to_state_space().order > MOST_STATES:
        raise InputError(f"The model is past the limit of {MOST_SIGNALS} inputs or outputs and {MOST_STATES} states.")
    in_order(wishes.weights, [*model.inputs, *model.outputs], 1.0)
    in_order(wishes.rates, model.inputs, 1.0)
    if controller:
        matched_controller(model, controller)
    if known.trust == "poor" or (known.uncertainty and known.uncertainty.unknown_inputs):
        doubt = "The model's trust is poor" if known.trust == "poor" else "An input never moved in the model's data"
        return Advice(f"{doubt}, so nothing is suggested. Run this test first. {THE_TEST}", notes=known.warnings)
    if known.trust == "doubtful":
        notes += ["The model's trust is doubtful. Try a change under watch, with today's settings at hand."]
        notes += known.warnings
    with threadpool_limits(1):
        model = _with_dynamics(model, controller, wishes, notes)
        profile = _directions(model, wishes) < len(model.outputs)
        if controller is None:
            progress("Tuning single loops to compare with")
            case = _single_loop_case(known, model, wishes, profile)
            notes.append("No controller was given, so well-tuned single loops stand for today.")
        else:
            case = Case(known, ClosedLoop(model, controller), wishes, profile)
            case.today.check_stable()
            if not np.abs(case.before.loop).any():
                raise InputError("The controller is zero, or moves only valves that do nothing. Leave it out.")
        return _compare(case, controller is not None, notes, progress)


def _with_dynamics(model: Model, controller: Model | None, wishes: Wishes, notes: list[str]) -> Model:
    """A model of gains only gets a common lag, as in Ringwood's plants. Its compensators do not depend on that."""
    if has_dynamics(model):
        return model
    lag_s = wishes.lag_s or _ASSUMED_LAG_S
    if controller and not wishes.lag_s:
        loop = ClosedLoop(replace(model, dt=controller.dt), controller)
        lag_s = 1 / crossover_rad_s(loop.frequencies_rad_s, loop.sensitivities.complementary)
    notes.append(
        f"The model has gains only. The PI settings and the proof assume that every output follows with a lag of "
        f"{lag_s:.3g} s and a dead time of a fifth of that. Give the real lag with --lag."
    )
    rows = [[Element([gain], [lag_s, 1], lag_s / 5) for gain in row] for row in model.steady_state_gain()]  # type: ignore[arg-type]
    dt = model.dt or (controller.dt if controller else None)
    return TransferModel(rows, **model.signals).to_discrete(dt) if dt else TransferModel(rows, **model.signals)


def _directions(model: Model, wishes: Wishes) -> int:
    """How many combinations of the outputs can be held."""
    gain, (slowest, fastest) = model.steady_state_gain(), corner_range(model)
    if not gain.any():
        raise InputError("The gain is singular: no input moves any output in steady state.")
    if not np.isfinite(gain).all():
        return min(gain.shape)
    # One very slow mode makes the steady-state gain look singular, though loops never wait for it.
    responses = gain, *model.frequency_response(np.geomspace(slowest, fastest, 4))
    values = [np.linalg.svd(unit_free(response), compute_uv=False) for response in responses]
    lost = rank(gain) < min(gain.shape) and fastest < 1e5 * slowest
    if wishes.directions or lost or all(each[-1] < _NEARLY_SINGULAR * each[0] for each in values):
        return len(svd_decoupler(gain, wishes.directions)[1])
    return min(gain.shape)


def _single_loop_case(known: Knowledge, model: Model, wishes: Wishes, profile: bool) -> Case:
    """The fastest of the pairings that are best in steady state and at the speed that loops could have."""
    band, tuned = band_of(model, None), list[Layout]()
    response = model.frequency_response(band.frequencies_rad_s)
    fast = replace(band, reference=int(np.abs(band.frequencies_rad_s - fastest_crossover_rad_s(model) / 10).argmin()))
    pairings = [pairs for each in (band, fast) for pairs in ranked_pairings(score_pairs(response, each), model)[:1]]
    for pairs in dict.fromkeys(pairings):
        # Of a plant with too few directions, the pairs that add most to the determinant.
        kept, rest = [], unit_free(response[0])
        for _ in range(_directions(model, wishes)):
            kept.append(pair := max(pairs, key=lambda pair: abs(rest[pair])))
            rest = rest - np.outer(rest[:, pair[1]], rest[pair[0]]) / (rest[pair] or 1)
        with suppress(InputError):
            close = close_unstable_loops if modes(model).unstable else close_loops
            tuned.append(close(model, paired_layout(model, sorted(kept)), wishes.peak))
    if not pairings:
        raise InputError("The gain is singular: an input moves nothing, or nothing moves an output. Leave it out.")
    if not tuned:
        raise InputError(
            f"No single PI loops hold this plant with a sensitivity peak of {wishes.peak:g}, so there is nothing to "
            "compare with. Give today's controller with --controller, or allow a higher --peak."
        )
    cases = [Case(known, ClosedLoop(model, layout.controller(model)), wishes, profile) for layout in tuned]
    best = int(np.argmax([case.crossover_rad_s for case in cases]))
    polished = ClosedLoop(
        model,
        optimised(Merit(replace(cases[best], wishes=replace(wishes, valve_gain=1.1))), tuned[best]).controller(model),
    )
    return replace(cases[best], today=polished) if polished.stable else cases[best]


def _compare(case: Case, installed: bool, notes: list[str], progress: Callable[[str], None]) -> Advice:
    wishes = case.wishes
    # Double integrators are for set-points that ramp and loads that drift, so that is what they are judged on.
    merit = Merit(case, ramps=wishes.design == "lqg")
    prover, offers, rejected = Prover(merit), [], {}
    prover.check_limits_can_be_met()
    square = len(case.plant.inputs) == len(case.plant.outputs) and not case.profile
    for kind, design in Designer(merit).designs().items():
        if wishes.design not in (None, kind) or (kind == "retuning" and not installed and not wishes.design):
            continue
        progress(f"Trying {kind.replace('_', ' ')}")
        # With nothing installed, a plant that single loops cannot fully use gets the design that can.
        needed = not installed and not square and kind in ("svd_decoupling", "least_squares", "static_compensator")
        needed |= merit.must_detune and wishes.design == "retuning"
        candidates, proved = [], []
        try:
            for candidate in design():
                candidates.append(candidate)
        except InputError as error:
            if wishes.design and not candidates:
                raise
            rejected[kind] = str(error)
        for candidate in candidates:
            least_gain = 1e-3 if wishes.design else max(_LEAST_GAIN, _EFFORT_PRICE * candidate.effort)
            try:
                proved.append(
                    _offer(merit, candidate, prover.prove(candidate.controller, -np.inf if needed else least_gain))
                )
            except InputError as error:
                rejected[kind] = str(error)
        if proved:
            rejected.pop(kind, None)
            offers += proved
    offers = _ranked(offers)
    source = "the identified uncertainty and half of" if case.known.uncertainty else "default errors:"
    notes.append(
        f"The proof uses up to {PLANTS} plants with {source} {100 * wishes.gain_error:.0f} % in each valve's gain and "
        f"{100 * wishes.delay_error:.0f} % in dead time."
    )
    if offers:
        verdict = offers[0].why
    elif unmet := [why for why in rejected.values() if why.startswith("The limits")]:
        verdict = f"Nothing is suggested. {unmet[0]}"
    elif any("uncertain" in why for why in rejected.values()) and case.known.uncertainty:
        verdict = f"Leave it as it is for now: the model is too uncertain to prove a gain. {THE_TEST}"
    else:
        verdict = "Leave it as it is: no design that passes the proof gains enough to be worth its effort."
    return Advice(verdict, offers, rejected, notes, prover.steps(case.today.controller))


def _ranked(offers: list[Offer]) -> list[Offer]:
    """By gain against effort. A variant that is more work and hardly better than one of its kind is dropped."""
    kept: list[Offer] = []
    for offer in sorted(offers, key=lambda offer: _EFFORT_PRICE * offer.candidate.effort - offer.proof.gain):
        alike = [other for other in kept if other.candidate.kind == offer.candidate.kind]
        if len(alike) < 2 and not any(
            other.candidate.effort <= offer.candidate.effort and other.proof.gain > offer.proof.gain - _EFFORT_PRICE
            for other in alike
        ):
            kept.append(offer)
    return kept[:_MOST_OFFERED]


def _offer(merit: Merit, candidate: Candidate, proof: Proof) -> Offer:
    case = merit.case
    loops = case.before, case.under(candidate.controller)
    before, after = map(merit.figures, loops)
    promises = [
        name for name in (*_PROMISES, "sensitivity_peak") if name in before and after[name] < 0.9 * before[name]
    ]
    promises = [name for name in promises if name != "interaction" or before[name] > 0.05]
    effects = [
        f"{_PROMISES[name]} by {100 * (1 - after[name] / before[name]):.0f} %" for name in promises if name in _PROMISES
    ]
    why = f"{candidate.change}."
    if effects:
        why += f" That cuts {' and '.join(filter(None, [', '.join(effects[:-1]), effects[-1]]))}."
    if not case.profile and len(case.plant.outputs) > 1:
        row, column = divmod(int(merit.couplings.argmax()), len(merit.couplings))
        band = integration_weights(case.frequencies_rad_s, tail=case.plant.dt is None)
        for figures, loop in zip((before, after), loops, strict=True):
            figures["largest_coupling_h2"] = float(h2_norms(loop.complementary, band)[row, column])
        if "interaction" in promises:
            why += (
                f" The H2 norm from the set-point of {case.plant.outputs[column]} to {case.plant.outputs[row]} goes "
                f"from {before['largest_coupling_h2']:.3g} to {after['largest_coupling_h2']:.3g}."
            )
    why += (
        f" The sensitivity peak goes from {before['sensitivity_peak']:.2f} to {after['sensitivity_peak']:.2f}. It is "
        f"stable on every plant tried within the uncertainty, and wins on {100 * proof.confidence:.0f} % of them."
    )
    return Offer(candidate, proof, before, after, promises, why)
