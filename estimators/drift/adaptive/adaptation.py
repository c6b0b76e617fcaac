"""Following seasons and ageing, a day at a time, while the original behaviour measures how far that has gone."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.drift.adaptive import bank
from estimators.drift.adaptive.expectation import Behaviour, Comparison
from estimators.drift.adaptive.model import Day, Model
from estimators.drift.adaptive.regression import filled, packed
from estimators.drift.adaptive.state import Changes, State, Today

# A day is learned from only so many days later, when a fault that began in it has had time to show.
WAITING_DAYS = 3
# The days that the centre, the slopes, the limits and a signal's record of faults remember.
CENTRE_DAYS, _SLOPE_DAYS, LIMIT_DAYS, _RESTLESS_DAYS = 6.0, 60.0, 150.0, 15.0
ROWS_A_DAY = 24
# Faults are told by daily means, so a mean's distance from the centre weighs this much more than the moves about it.
SLOW_WEIGHT = 10.0
# In limits: the most that a day adds to the record of a trusted signal, and of one in alarm.
_MOST_PEAK, _MOST_FAULTY_PEAK = 1.0, 2.0
# A change that has been reported is reported again when it has grown by this share.
_GROWTH = 0.5
# The share by which a reported size may be off.
_REPORTED_DOUBT = 0.12


def _weight(day: Day) -> float:
    """A quarter of a day is as good as all of it, for a unit that runs in shifts."""
    return min(1.0, 4 * day.share)


def end_day(model: Model, state: State, next_number: int) -> Model:
    """Changes `state`."""
    today, waiting = state.today, list(model.waiting)
    if today.normal_ns or today.faulty_peaks.any():
        mean = model.recent.centre + today.total / max(today.normal_ns, 1)
        # What passed only thanks to a lesson must not widen the limits for good.
        most = _MOST_PEAK * (replace(model, lessons=[]) if model.lessons else model).limits
        highest = np.where(today.peaks.any(axis=0), np.minimum(today.peaks * model.limits, most), np.nan)
        faulty_peaks = np.minimum(today.faulty_peaks, _MOST_FAULTY_PEAK) * model.limits
        # The flanks of an excursion beyond the range would widen that range, and the next one would come late.
        excursion = today.faulty_peaks[bank.OWN_LEVEL].max() > 1
        highest[bank.OWN_LEVEL] = np.nan if excursion else highest[bank.OWN_LEVEL]
        rows = today.rows[:0] if excursion else today.rows
        waiting.append(Day(today.normal_ns / model.day_ns, mean, rows, highest, faulty_peaks))
    state.today = Today.empty(next_number, model)
    if len(waiting) == len(model.waiting):
        return model
    # One bad day is one alarm, however it spreads.
    model = replace(
        model, waiting=waiting, recent_alarms=model.recent_alarms * (1 - 1 / _RESTLESS_DAYS) + bool(today.alarms)
    )
    if len(waiting) <= WAITING_DAYS:
        return model
    day = waiting.pop(0)
    recent = _with_day(model.recent, day)
    _recentre(state, recent.centre - model.recent.centre)
    restless = model.restless + (day.faulty_peaks**2 - model.restless) / _RESTLESS_DAYS
    peaks = model.peaks.with_day(day.peaks, LIMIT_DAYS) if _weight(day) > 0.5 else model.peaks
    return replace(model, recent=recent, peaks=peaks, restless=restless, waiting=waiting)


def _recentre(state: State, shift: Floats) -> None:
    state.recent = state.recent - np.r_[shift, np.zeros(state.recent.shape[1] - len(shift))]


def _with_day(behaviour: Behaviour, day: Day) -> Behaviour:
    within, slow, weight = day.rows - day.mean, day.mean - behaviour.centre, _weight(day)
    covariance = packed(within.T @ within / max(len(within), 1) + SLOW_WEIGHT * np.outer(slow, slow))
    # The most extreme row of a day may be a spike.
    inner = np.sort(day.rows, axis=0)[1:-1] if len(day.rows) > 2 else behaviour.centre[None]
    return Behaviour(
        behaviour.centre + weight / np.clip(behaviour.days + 1, 3, CENTRE_DAYS) * slow,
        behaviour.covariance
        + weight / np.clip(behaviour.days + 1, 3, _SLOPE_DAYS) * (covariance - behaviour.covariance),
        np.minimum(behaviour.low, inner[0]),
        np.maximum(behaviour.high, inner[-1]),
        behaviour.days + weight,
    )


def without_faults(model: Model, state: State) -> Model:
    """Keep what the faulty signals did in the last days out of what is learned, since it may have begun then."""
    weights, centre = model.now.regression.weights(state.distrusted()), model.recent.centre

    def cleaned(rows: Floats) -> Floats:
        return centre + filled(rows - centre, weights)

    state.today = replace(state.today, total=filled(state.today.total, weights), rows=cleaned(state.today.rows))
    return replace(
        model, waiting=[replace(day, mean=cleaned(day.mean), rows=cleaned(day.rows)) for day in model.waiting]
    )


def moved(model: Model, state: State, shift: Floats, signals: list[int]) -> Model:
    """Take a new centre at once. The range of the signals that have changed goes with it. Changes `state`."""
    recent, own = model.recent, np.zeros(len(shift))
    own.reshape(-1, model.signals)[:, signals] = shift.reshape(-1, model.signals)[:, signals]
    centre = recent.centre + shift
    low, high = recent.low + np.minimum(own, 0), recent.high + np.maximum(own, 0)
    waiting = [replace(day, share=0.0, mean=centre, rows=day.rows[:0]) for day in model.waiting]
    state.today = replace(
        Today.empty(state.today.number, model), faulty_peaks=state.today.faulty_peaks, alarms=state.today.alarms
    )
    _recentre(state, shift)
    return replace(model, recent=replace(recent, centre=centre, low=low, high=high), waiting=waiting)


def slow_features(model: Model) -> Floats:
    """Where the features have been in the last days that were judged normal."""
    weights = np.array([1.0 + WAITING_DAYS - len(model.waiting), *map(_weight, model.waiting)])
    return weights @ np.array([model.recent.centre, *(day.mean for day in model.waiting)]) / weights.sum()


def slow_limits(model: Model, changes: Changes) -> Floats:
    """A signal whose change has been reported must move again by more than it does from day to day."""
    again = np.maximum(_GROWTH * np.abs(changes.reported), model.limits[bank.LONG] * (changes.reported != 0))
    limits = np.max([model.slow_limits, model.taught_limits[bank.LONG], again], axis=0)
    return np.hypot(limits, model.restless_limits[bank.LONG]) * model.unrest


def against_original(model: Model, changes: Changes, features: Floats, hidden: Mask) -> Comparison:
    """Less what has been reported, which the signals that lean on it have to doubt."""
    centre = model.at_first.behaviour.centre.copy()
    centre[: model.signals] += changes.reported
    found = model.at_first.compare(features, hidden, centre)
    slopes = model.at_first.regression.weights(hidden).residual[: model.signals] * ~np.eye(model.signals, dtype=bool)
    return replace(found, lost=found.lost + (_REPORTED_DOUBT * changes.reported) ** 2 @ slopes**2)


def measure_slow_change(model: Model, state: State) -> None:
    if not model.waiting:
        return
    changes, features, hidden = state.changes, np.array([slow_features(model), model.recent.centre]), state.distrusted()
    found = against_original(model, changes, features, hidden)
    moved_on, total = found.residual
    # A move back towards the original behaviour is no fault.
    size = np.minimum(np.abs(moved_on), np.abs(moved_on + changes.reported))
    slow = np.sign(moved_on) * size / bank.widened(slow_limits(model, changes), found.doubt[0])
    for fault in (fault for fault in state.lasting if len(fault.signals) > 1):
        # Signals that moved together can go back together, which their relations with each other do not show.
        own = fault.mask(model)
        total[own] = against_original(model, changes, features[1:], hidden | own).residual[0, own]
    state.changes = replace(changes, total=total + changes.reported, slow=slow)
