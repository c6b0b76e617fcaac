"""`suggest`: try every design against today's controller, and offer those that are proved to win."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.arrays import plain
from estimators.compensation import wording
from estimators.compensation.baseline import todays_case
from estimators.compensation.candidates import Candidate, Designer
from estimators.compensation.merit import Merit
from estimators.compensation.proof import Proof, Prover, Steps
from estimators.compensation.wishes import Wishes, in_order
from estimators.errors import InputError
from estimators.interaction.closed_loop import matched_controller
from estimators.models import Model, model_to_json
from estimators.models.frequencies import h2_norms, integration_weights
from estimators.models.knowledge import HasKnowledge, Knowledge, as_knowledge

MOST_SIGNALS, MOST_STATES = 20, 800
_LEAST_GAIN = 0.1
# What a unit of effort must gain, as a share of the cost.
_EFFORT_PRICE = 0.03
_MOST_OFFERED = 4
_FOR_ANY_SHAPE = ("svd_decoupling", "least_squares", "static_compensator")


@dataclass(frozen=True)
class Offer:
    """`before` and `after` hold the same metrics. `promises` names those that it is sure enough to improve."""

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
    plant: Model | Knowledge | HasKnowledge,
    controller: Model | None = None,
    wishes: Wishes | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Advice:
    """Try every design that suits a plant against today's controller, and offer those that are proved to win.

    `plant` is a model, or an `Identification` or its `knowledge`, whose trust and uncertainty then enter the proof.
    `controller` maps control errors to actuators, and is matched to the plant by its signals' names. Without it,
    well-tuned single loops stand for today. `wishes` sets limits or picks one design, and `progress` is called with a
    line of text as each stage begins.

    The result's `offers` are best first, each with `why`, the metrics `before` and `after`, and
    `candidate.controller`. There are none where the loops are best left as they are or the model's trust is poor:
    `verdict` then says so, and `rejected` has each design's reason. The proof is linear, so it knows nothing of
    stiction or of other operating points.

    Raises `InputError` for a controller that does not fit or stabilise the plant, for limits that exclude the
    operating point, and for a design that is asked for by name and does not suit the plant.
    """
    known, wishes = as_knowledge(plant), wishes or Wishes()
    _check_input(known.model, controller, wishes)
    if refusal := wording.why_unusable(known):
        return Advice(refusal, notes=known.warnings)
    doubts = []
    if known.trust == "doubtful":
        doubts = ["The model's trust is doubtful. Try a change under watch, with today's settings at hand."]
        doubts += known.warnings
    with threadpool_limits(1):
        if controller is None:
            progress("Tuning single loops to compare with")
        case, assumptions = todays_case(known, controller, wishes)
        # Double integrators are for set-points that ramp and loads that drift, so that is what they are judged on.
        merit = Merit(case, ramps=wishes.design == "lqg")
        prover = Prover(merit)
        prover.check_limits_can_be_met()
        offers, rejections = _try_designs(merit, prover, progress, installed=controller is not None)
        return Advice(
            verdict=offers[0].why if offers else wording.why_no_offer(rejections.values(), known),
            offers=offers,
            rejected={kind: str(rejection) for kind, rejection in rejections.items()},
            notes=[*doubts, *assumptions, wording.describe_proof(case)],
            today=prover.steps(case.today.controller),
        )


def _check_input(model: Model, controller: Model | None, wishes: Wishes) -> None:
    if max(len(model.inputs), len(model.outputs)) > MOST_SIGNALS or model.to_state_space().order > MOST_STATES:
        raise InputError(f"The model is past the limit of {MOST_SIGNALS} inputs or outputs and {MOST_STATES} states.")
    in_order(wishes.weights, [*model.inputs, *model.outputs], 1.0)
    in_order(wishes.rates, model.inputs, 1.0)
    if controller:
        matched_controller(model, controller)


def _try_designs(
    merit: Merit, prover: Prover, progress: Callable[[str], None], *, installed: bool
) -> tuple[list[Offer], dict[str, InputError]]:
    """The ranked offers, and the last rejection of each design that gave none."""
    asked, offers, rejections = merit.case.wishes.design, list[Offer](), {}
    for kind, design in Designer(merit).designs().items():
        if asked not in (None, kind) or (kind == "retuning" and not installed and not asked):
            continue
        progress(f"Trying {kind.replace('_', ' ')}")
        candidates = []
        try:
            for candidate in design():
                candidates.append(candidate)
        except InputError as unsuited:
            if asked and not candidates:
                raise
            rejections[kind] = unsuited
        for candidate in candidates:
            try:
                proof = prover.prove(candidate.controller, _least_gain(merit, candidate, installed=installed))
            except InputError as failed:
                rejections[kind] = failed
            else:
                offers.append(_offer(merit, candidate, proof))
    offered = {offer.candidate.kind for offer in offers}
    return _ranked(offers), {kind: why for kind, why in rejections.items() if kind not in offered}


def _least_gain(merit: Merit, candidate: Candidate, *, installed: bool) -> float:
    case, asked = merit.case, merit.case.wishes.design
    square = len(case.plant.inputs) == len(case.plant.outputs) and not case.profile
    # With nothing installed, a plant that single loops cannot fully use gets the design that can.
    needed = not installed and not square and candidate.kind in _FOR_ANY_SHAPE
    if needed or (merit.must_detune and asked == "retuning"):
        return -np.inf
    return 1e-3 if asked else max(_LEAST_GAIN, _EFFORT_PRICE * candidate.effort)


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
    before, after = map(merit.metrics, loops)
    coupling = []
    if not case.profile and len(case.plant.outputs) > 1:
        row, column = divmod(int(merit.couplings.argmax()), len(merit.couplings))
        band = integration_weights(case.frequencies_rad_s, tail=case.plant.dt is None)
        for metrics, loop in zip((before, after), loops, strict=True):
            metrics["largest_coupling_h2"] = float(h2_norms(loop.complementary, band)[row, column])
        coupling = [case.plant.outputs[row], case.plant.outputs[column]]
    why = wording.describe_offer(candidate.change, before, after, coupling, proof)
    return Offer(candidate, proof, before, after, wording.promises_of(before, after), why)
