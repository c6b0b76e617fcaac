"""What suggestions are compared with: today's controller, or well-tuned single loops where none is given."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimators.compensation.case import Case, crossover_rad_s
from estimators.compensation.layout import Layout
from estimators.compensation.merit import Merit
from estimators.compensation.optimiser import optimised
from estimators.compensation.single_loops import (
    close_loops,
    close_unstable_loops,
    fastest_crossover_rad_s,
    paired_layout,
)
from estimators.compensation.static import svd_decoupler
from estimators.compensation.wishes import Wishes
from estimators.errors import InputError
from estimators.interaction.closed_loop import ClosedLoop
from estimators.interaction.gains import rank
from estimators.interaction.pairing import Pairs, band_of, ranked_pairings, score_pairs
from estimators.interaction.scaling import unit_free
from estimators.models import Element, Model, TransferModel
from estimators.models.frequencies import corner_range, has_dynamics, modes
from estimators.models.knowledge import Knowledge

_NEARLY_SINGULAR = 2e-3
_ASSUMED_LAG_S = 60.0


def todays_case(known: Knowledge, controller: Model | None, wishes: Wishes) -> tuple[Case, list[str]]:
    """Also gives a note on each thing that had to be assumed."""
    model, notes = known.model, []
    if not has_dynamics(model):
        lag_s = wishes.lag_s or _assumed_lag_s(model, controller)
        model = _with_lag(model, lag_s, model.dt or (controller.dt if controller else None))
        notes.append(
            f"The model has gains only. The PI settings and the proof assume that every output follows with a lag of "
            f"{lag_s:.3g} s and a dead time of a fifth of that. Give the real lag with --lag."
        )
    directions = _directions(model, wishes)
    if controller is None:
        case, layout = _single_loop_case(known, model, wishes, directions)
        loops = "; ".join(
            f"{loop['output']} on {loop['input']} with gain {loop['gain']:.4g} and integral time "
            f"{loop['integral_time_s']:.4g} s"
            for loop in layout.settings(model)["loops"]
        )
        notes.append(f"No controller was given, so well-tuned single loops stand for today: {loops}.")
        return case, notes
    case = Case(known, ClosedLoop(model, controller), wishes, directions < len(model.outputs))
    case.today.check_stable()
    if not np.abs(case.before.loop).any():
        raise InputError("The controller is zero, or moves only valves that do nothing. Leave it out.")
    return case, notes


def _assumed_lag_s(model: Model, controller: Model | None) -> float:
    if controller is None:
        return _ASSUMED_LAG_S
    loop = ClosedLoop(replace(model, dt=controller.dt), controller)
    return 1 / crossover_rad_s(loop.frequencies_rad_s, loop.sensitivities.complementary)


def _with_lag(model: Model, lag_s: float, dt: float | None) -> Model:
    """A model of gains only gets a common lag, as in Ringwood's plants. Its compensators do not depend on that."""
    rows = [[Element([gain], [lag_s, 1], lag_s / 5) for gain in row] for row in model.steady_state_gain()]  # type: ignore[arg-type]
    lagging = TransferModel(rows, **model.signals)
    return lagging.to_discrete(dt) if dt else lagging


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


def _single_loop_case(known: Knowledge, model: Model, wishes: Wishes, directions: int) -> tuple[Case, Layout]:
    """The fastest of the pairings that are best in steady state and at the speed that loops could have."""
    band, tuned = band_of(model, None), list[Layout]()
    response = model.frequency_response(band.frequencies_rad_s)
    fast = replace(band, reference=int(np.abs(band.frequencies_rad_s - fastest_crossover_rad_s(model) / 10).argmin()))
    pairings = [pairs for each in (band, fast) for pairs in ranked_pairings(score_pairs(response, each), model)[:1]]
    if not pairings:
        raise InputError("The gain is singular: an input moves nothing, or nothing moves an output. Leave it out.")
    close = close_unstable_loops if modes(model).unstable else close_loops
    for pairs in dict.fromkeys(pairings):
        with suppress(InputError):
            tuned.append(
                close(model, paired_layout(model, _leading_pairs(response[0], pairs, directions)), wishes.peak)
            )
    if not tuned:
        raise InputError(
            f"No single PI loops hold this plant with a sensitivity peak of {wishes.peak:g}, so there is nothing to "
            "compare with. Give today's controller with --controller, or allow a higher --peak."
        )
    profile = directions < len(model.outputs)
    cases = [Case(known, ClosedLoop(model, layout.controller(model)), wishes, profile) for layout in tuned]
    case, layout = max(zip(cases, tuned, strict=True), key=lambda each: each[0].crossover_rad_s)
    merit = Merit(replace(case, wishes=replace(wishes, valve_gain=1.1)))
    polished = optimised(merit, layout)
    loop = ClosedLoop(model, polished.controller(model))
    return (replace(case, today=loop), polished) if loop.stable else (case, layout)


def _leading_pairs(gain: np.ndarray, pairs: Pairs, count: int) -> Pairs:
    """Those that add most to the determinant, for a plant with fewer directions than pairs."""
    kept, rest = [], unit_free(gain)
    for _ in range(count):
        row, column = max(pairs, key=lambda pair: abs(rest[pair]))
        kept.append((row, column))
        rest = rest - np.outer(rest[:, column], rest[row]) / (rest[row, column] or 1)
    return tuple(sorted(kept))
