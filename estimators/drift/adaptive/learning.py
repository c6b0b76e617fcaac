"""Learning a unit's behaviour. Every limit comes from stretches that were held out of their fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from estimators.arrays import Floats, Integers, Mask
from estimators.drift.adaptive import adaptation, bank
from estimators.drift.adaptive.bank import Peaks
from estimators.drift.adaptive.events import Rows
from estimators.drift.adaptive.expectation import Comparison, Expectation, Noise, views_of
from estimators.drift.adaptive.features import Features
from estimators.drift.adaptive.fitting import Fit, choose_fit, followed
from estimators.drift.adaptive.model import WANDER_DOUBT, Model
from estimators.drift.adaptive.screening import MOST_FITTED_ROWS, Screening, evenly, scale_of
from estimators.drift.filters import wander_variance

DAY_NS = 86_400 * 10**9
# A period of fewer days is cut into this many blocks.
_BLOCKS = 10
_PIECE_VALUES, _MOST_VALUES_TWICE = 10_000, 3_000_000
_BAND_SHARE = 0.99
# No limit is under the residual's deviation, this share of the signal's own, or this many steps of its rounding:
# a smaller change may be certain, but asks for no action.
_LEAST_SHARE, _LEAST_ROUNDINGS = 0.15, 1.5
_LEAST_JUMP_GROWTH = 0.6
# In deviations beyond the range. Where no signal can show a load, a new range cannot be put down to one.
_LEAST_EXCESS, _LEAST_EXCESS_WITHOUT_LOAD = 3.0, 0.75
# One bad day among the healthy ones counts as at most so many times the worst tenth.
_MOST_PEAK = 2.0
# An average that does not fit this often into the healthy period takes the limit of the next shorter one.
_FEWEST_AVERAGES = 10
# The limit of a slow change: so many times what the healthy five-day means mostly stay within, and no less than this
# share of the longest test's limit. A period shorter than a season has seen less of what is usual.
_SLOW_MARGIN, _SLOW_QUANTILE, _SLOW_SHARE, _SLOW_DAYS = 2.7, 0.7, 0.75, 5
_SEASON_DAYS, _SEASON_POWER = 150, 0.4


@dataclass(frozen=True)
class Survey:
    """By signal, whether it wandered. `unfamiliar` is the share of the period that is unlike all the rest of it."""

    wanders: Mask
    unfamiliar: float


def day_length_ns(step_ns: int) -> int:
    """What adaptation takes as a day: longer for signals that are logged only a few times in one."""
    return DAY_NS * max(1, round(8 * step_ns / DAY_NS))


class _HeldOut:
    """The healthy rows, each beside a model that has not seen its stretch."""

    def __init__(self, rows: Rows, kept: Mask, block: Integers, chosen: Integers, fit: Fit) -> None:
        self._rows, self._kept, self._block, self._features = rows, kept, block, fit.features
        sample, signals, folds = fit.sample, len(fit.features.mean), fit.sample.folds()
        self._models = [Expectation(behaviour, fit.ridge, signals) for _, behaviour in folds]
        self._edges = [0, *(int(chosen[fold.start]) for fold, _ in folds[1:]), len(kept)]
        self.blocks = np.unique(sample.block)
        self.centres = followed(sample.block_means(sample.features)) if sample.by_days else None
        # Of the sample, with no adaptation.
        self.residual = np.vstack(
            [
                (sample.features[fold] - behaviour.centre) @ model.regression.weights().residual
                for (fold, behaviour), model in zip(folds, self._models, strict=True)
            ]
        )

    def pieces(self, every: int = 1) -> Iterator[tuple[Integers, Integers, Comparison, Floats]]:
        """The rows, the place of each one's block, the comparison, and the residuals of the rows before."""
        rows, features = self._rows, self._features
        lags, before = features.start(), np.full((1, len(features.mean)), np.nan)
        length = max(_PIECE_VALUES // len(features.mean), 50)
        for model, (begin, end) in zip(self._models, pairwise(self._edges), strict=True):
            for count, first in enumerate(range(begin, end, length)):
                piece = slice(first, min(first + length, end))
                standard = features.standard(rows.values[piece])
                moves, lags = features.moves(rows.time_ns[piece], standard, lags)
                if count % every or not len(kept := np.flatnonzero(self._kept[piece])):
                    before = np.full_like(before, np.nan)
                    continue
                place = np.minimum(self.blocks.searchsorted(self._block[first + kept]), len(self.blocks) - 1)
                unknown, centre = np.isnan(standard[kept]), None if self.centres is None else self.centres[place]
                found = model.compare(
                    features.of(standard[kept], moves.size[kept]), unknown, centre, moves[kept].unseen
                )
                found.residual[unknown] = np.nan
                before = np.vstack([before[-1], found.residual])
                yield first + kept, place, found, before[:-1]


def learn(rows: Rows, screening: Screening, step_ns: int, has_load: bool) -> tuple[Model, Survey]:
    """Every signal must vary while the unit runs."""
    kept, day_ns, signals = screening.kept, day_length_ns(step_ns), rows.values.shape[1]
    day, healthy_ns = rows.time_ns // day_ns, int(rows.span_ns[kept].sum())
    days = len(np.unique(day[kept]))
    by_days = days >= _BLOCKS
    block = day if by_days else np.maximum(np.cumsum(kept) - 1, 0) * _BLOCKS // kept.sum()
    plain, chosen = Features(*scale_of(rows.values, kept), np.empty(0), np.empty((0, signals))), evenly(kept)
    fit = choose_fit(plain, rows, chosen, block[chosen], by_days, step_ns)
    held_out = _HeldOut(rows, kept, block, chosen, fit)
    original = fit.sample.behaviour(days if by_days else healthy_ns / day_ns)
    noise, unfamiliar = _noise(held_out, -(-int(kept.sum()) // (4 * MOST_FITTED_ROWS)))
    least_limits = _least_limits(plain.standard(rows.values[chosen]), noise, has_load)

    lengths_ns, limits = bank.time_constants_ns(step_ns, day_ns), 4 * least_limits
    # Spikes are clipped at the limits, so a second pass has them right.
    for _ in range(2 if rows.values.size < _MOST_VALUES_TWICE else 1):
        peaks = _peaks(held_out, rows.span_ns, noise, limits, lengths_ns, healthy_ns, has_load)
        limits = np.maximum(peaks.limits(), least_limits)

    wander, level = np.zeros((3, signals)), fit.sample.features[:, :signals]
    wander[bank.RELATION] = wander_variance(held_out.residual / noise.deviation) * noise.deviation**2
    wander[bank.LEVEL] = wander_variance(level - level.mean(axis=0)) * has_load
    model = Model(
        step_ns=step_ns,
        day_ns=day_ns,
        healthy_ns=healthy_ns,
        has_load=has_load,
        longest_warm_up_ns=screening.longest_warm_up_ns,
        stopped_since_ns=int(rows.time_ns[~rows.stopped][-1]) if rows.stopped[-1] else None,
        features=fit.features,
        ridge=fit.ridge,
        original=original,
        recent=original if held_out.centres is None else replace(original, centre=held_out.centres[-1]),
        noise=noise,
        explained=np.clip(1 - np.mean(held_out.residual**2, axis=0), 0, 1),
        peaks=peaks,
        least_limits=least_limits,
        slow_limits=_slow_limits(fit, held_out.residual, limits, least_limits, wander, original.days),
        wander_variance=wander,
        restless=np.zeros_like(limits),
    )
    return model, Survey((wander[bank.RELATION] > noise.deviation**2) & (not by_days), unfamiliar)


def _noise(held_out: _HeldOut, every: int) -> tuple[Noise, float]:
    """Also gives the share of the rows that are unfamiliar."""
    parts = [np.array([found.residual, before, found.stretch]) for _, _, found, before in held_out.pieces(every)]
    now, before, stretch = np.concatenate(parts, axis=1)

    def mean(values: Floats) -> Floats:
        return np.nansum(values, axis=0) / np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)

    deviation = np.maximum(np.sqrt(mean(now**2)), 1e-3)
    band = np.maximum(np.quantile(np.nan_to_num(np.abs(now)), _BAND_SHARE, axis=0), deviation)
    correlation = np.clip(mean(now * before) / deviation**2, 0, 1)
    jump = np.maximum(mean(np.abs(now - correlation * before)), 1e-4)
    return Noise(deviation, band, correlation, jump), float((stretch > deviation**2).any(axis=1).mean())


def _least_limits(standard: Floats, noise: Noise, has_load: bool) -> Floats:
    steps = np.abs(np.diff(standard, axis=0))
    rounding = np.nan_to_num(np.min(np.where(steps > 0, steps, np.inf), axis=0), posinf=0)
    least = np.maximum(np.maximum(noise.deviation, _LEAST_SHARE), _LEAST_ROUNDINGS * rounding)
    limits = np.tile(least, (len(bank.VIEWS), 1))
    limits[bank.SPREADS] = np.maximum(_LEAST_JUMP_GROWTH * noise.jump, np.maximum(_LEAST_SHARE, rounding) / 2)
    limits[bank.OWN_LEVEL] = np.maximum(least, _LEAST_EXCESS if has_load else _LEAST_EXCESS_WITHOUT_LOAD)
    return limits


def _peaks(
    held_out: _HeldOut,
    span_ns: Integers,
    noise: Noise,
    limits: Floats,
    lengths_ns: Floats,
    healthy_ns: int,
    has_load: bool,
) -> Peaks:
    peak, last = np.zeros((len(held_out.blocks), *limits.shape)), np.zeros_like(limits)
    for rows, place, found, before in held_out.pieces():
        views, doubt = views_of(found, before, noise, 1.0, has_load)
        averages = bank.averaged(views, doubt, limits, span_ns[rows, None] / lengths_ns, last)
        last, firsts = averages[-1], np.flatnonzero(np.diff(place, prepend=-1))
        highest = [part.max(axis=0) for part in np.split(bank.strengths(averages, limits), firsts[1:])]
        peak[place[firsts]] = np.maximum(peak[place[firsts]], highest)
    peak = np.minimum(peak, _MOST_PEAK * np.quantile(peak, 0.9, axis=0)) * limits
    mean, square = peak.mean(axis=0), (peak**2).mean(axis=0)
    for test in range(1, len(bank.VIEWS)):
        if bank.VIEWS[test] == bank.VIEWS[test - 1] and _FEWEST_AVERAGES * lengths_ns[test] > healthy_ns:
            mean[test], square[test] = mean[test - 1], square[test - 1]
    return Peaks(mean, square, min(len(peak), adaptation.LIMIT_DAYS))


def _slow_limits(fit: Fit, residual: Floats, limits: Floats, least: Floats, wander: Floats, days: float) -> Floats:
    sample = fit.sample
    window = np.ones(_SLOW_DAYS if sample.by_days else 1)
    counts, *totals = (
        np.convolve(each, window, "valid")
        for each in (sample.counts, *(sample.block_means(residual).T * sample.counts))
    )
    usual = np.quantile(np.abs(totals) / counts, _SLOW_QUANTILE, axis=1)
    slow = np.max([_SLOW_MARGIN * usual, _SLOW_SHARE * limits[bank.LONG], least[bank.LONG]], axis=0)
    # A signal that wanders by itself is likely to be the weather.
    unexplained = np.minimum(np.mean(residual**2, axis=0), 1)
    like_weather = unexplained * (wander[bank.LEVEL] > 1)
    slow *= max(1.0, _SEASON_DAYS / max(days, 1)) ** (_SEASON_POWER * (1 + like_weather))
    return slow if sample.by_days else bank.widened(slow, _BLOCKS * WANDER_DOUBT * wander[bank.RELATION])
