"""What a person tells the detector. Each lesson is kept apart from the rest of the model, so it can be taken back."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.drift.adaptive import adaptation, bank
from estimators.drift.adaptive.events import Rows
from estimators.drift.adaptive.expectation import Behaviour, views_of
from estimators.drift.adaptive.model import Lesson, Model
from estimators.drift.adaptive.regression import packed, unpacked
from estimators.drift.adaptive.screening import evenly
from estimators.drift.adaptive.state import Changes, State
from estimators.drift.adaptive.watch import CALM_BELOW

FEWEST_ROWS = 5


def _seen(model: Model, rows: Rows) -> tuple[Floats, Mask, Floats]:
    """Of the running rows, but for those next to a stop: the features, what is unknown, and the time since the last."""
    standard = model.features.standard(rows.values)
    moves, _ = model.features.moves(rows.time_ns, standard, model.features.start())
    stops_ns, warm_up_ns = rows.time_ns[rows.stopped], model.longest_warm_up_ns or 10 * model.step_ns
    near = stops_ns.searchsorted(rows.time_ns + model.step_ns, "right") > stops_ns.searchsorted(
        rows.time_ns - warm_up_ns
    )
    usable = ~near & ~np.isnan(standard).all(axis=1)
    kept = evenly(usable)
    span_ns = np.diff(np.cumsum(rows.span_ns * usable)[kept], prepend=0)
    return model.features.of(standard[kept], moves.size[kept]), np.isnan(standard[kept]), span_ns


def _with_lesson(model: Model, lesson: Lesson) -> Model:
    return replace(model, lessons=[*model.lessons, lesson])


def teach_normal(model: Model, state: State, rows: Rows, key: str) -> tuple[Model, State]:
    """A new operating point joins the relations and the range. The limits widen until the stretch raises nothing."""
    if not len(rows.time_ns) or len((seen := _seen(model, rows))[0]) < FEWEST_ROWS:
        return _with_lesson(model, Lesson(key)), state
    features, unknown, span_ns = seen
    found, centre, lesson = model.now.compare(features, unknown), model.recent.centre, Lesson(key)
    # One signal that is off by itself would be put down to whatever else happened then, such as the weather.
    if np.count_nonzero(np.median(found.excess * ~unknown, axis=0)) > 1:
        whole, mean = found.whole, found.whole.mean(axis=0)
        covariance = packed(whole.T @ whole / len(whole) + adaptation.SLOW_WEIGHT * np.outer(mean, mean))
        lesson = Lesson(key, Behaviour(centre, covariance, centre + whole.min(axis=0), centre + whole.max(axis=0), 0))
    taught = _with_lesson(model, lesson)

    found = taught.now.compare(features, unknown)
    found.residual[unknown] = np.nan
    before = np.vstack([np.full(model.signals, np.nan), found.residual[:-1]])
    views, _ = views_of(found, before, model.noise, state.changes.jump_factor, model.has_load)
    unclipped = np.abs(views).max(axis=0)[bank.VIEWS] + model.limits
    # Started at their mean, as if the stretch had gone on for longer.
    usual = views.mean(axis=0)[bank.VIEWS] / unclipped
    averages = bank.averaged(views, None, unclipped, span_ns[:, None] / model.lengths_ns, usual)
    needed = bank.strengths(averages, unclipped).max(axis=0) * unclipped / CALM_BELOW
    # Relations that cover both fit the usual days less well.
    known = unpacked(model.now.behaviour.covariance)
    new, old = (each.now.regression.weights().residual for each in (taught, model))
    looser = (
        np.maximum(((known @ new) * new - (known @ old) * old).sum(axis=0), 0) * (bank.VIEWS != bank.LEVEL)[:, None]
    )
    wider = np.where(looser > 0.01 * model.limits**2, bank.widened(model.limits, looser), 0)

    state = state.copy()
    state.faults = [fault for fault in state.faults if not rows.time_ns[0] <= fault.raised_ns <= rows.time_ns[-1]]
    model = _with_lesson(model, replace(lesson, least_limits=np.maximum(needed, wider)))
    return model, _afresh(model, state)


def teach_new_normal(model: Model, state: State, rows: Rows, key: str) -> tuple[Model, State]:
    """The stretch becomes the centre and the original reference. The relations and limits stay."""
    if not len(rows.time_ns) or len((seen := _seen(model, rows))[0]) < FEWEST_ROWS:
        return _with_lesson(model, Lesson(key)), state
    whole, centre = model.now.compare(*seen[:2]).whole, model.recent.centre
    shift, state = whole.mean(axis=0), replace(state.copy(), faults=[], lasting=[], changes=Changes.none(model))
    behaviour = Behaviour(centre + shift, np.empty(0), centre + whole.min(axis=0), centre + whole.max(axis=0), 0)
    model = _with_lesson(adaptation.moved(model, state, shift, []), Lesson(key, behaviour, shift=shift))
    return model, _afresh(model, state)


def forget(model: Model, state: State, key: str) -> tuple[Model, State]:
    """What the days since have taught stays, and is reported as a slow change if it is one."""
    lesson = next(lesson for lesson in model.lessons if lesson.key == key)
    model, state = replace(model, lessons=[other for other in model.lessons if other is not lesson]), state.copy()
    if lesson.shift is not None:
        state.lasting, state.changes = [], Changes.none(model)
        model = adaptation.moved(model, state, -lesson.shift, [])
    return model, _afresh(model, state)


def _afresh(model: Model, state: State) -> State:
    state.averages, state.above_ns = state.averages * state.distrusted(), 0
    state.forget_residual()
    adaptation.measure_slow_change(model, state)
    return state
