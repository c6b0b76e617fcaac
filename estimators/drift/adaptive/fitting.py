"""The relations of a healthy period. Lags, bends and the ridge are those that predict held-out stretches best."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.drift.adaptive import adaptation
from estimators.drift.adaptive.events import Rows
from estimators.drift.adaptive.expectation import Behaviour, Expectation
from estimators.drift.adaptive.features import Features
from estimators.drift.adaptive.regression import packed
from estimators.drift.adaptive.screening import completed
from estimators.drift.relations import contiguous_folds

_RIDGES = (1e-4, 1e-3, 1e-2, 0.1)
_LEAST_RIDGE_OF_EXTRAS = 1e-3
# The sets of time constants that are tried, in usual steps.
_LAG_STEPS: tuple[tuple[float, ...], ...] = ((1.5,), (1.5, 8.0), (8.0, 40.0), (40.0, 200.0))
_KNOT_QUANTILES = (0.3, 0.7)
# Lags, and bends, must each cut the held-out error by this share. Errors under the second, in deviations, are nothing.
_WORTHWHILE, _NEGLIGIBLE_ERROR = 0.02, 0.02
_MOST_FEATURES, _ROWS_A_FEATURE = 400, 10
# Signals that wander are correlated by chance, so the differences between blocks of time count for only this share.
_BETWEEN_BLOCKS = 0.1
_OUTSIDE_RANGE = 0.005
_PIECE_VALUES = 200_000


@dataclass(frozen=True)
class Sample:
    """Healthy rows as features, in blocks of time, which are days if `by_days`."""

    features: Floats
    block: Integers
    by_days: bool

    def part(self, rows: Integers | slice) -> "Sample":
        return replace(self, features=self.features[rows], block=self.block[rows])

    @cached_property
    def counts(self) -> Integers:
        return np.unique(self.block, return_counts=True)[1]

    def block_means(self, rows: Floats) -> Floats:
        return np.add.reduceat(rows, np.cumsum(self.counts) - self.counts) / self.counts[:, None]

    def by_row(self, of_blocks: Floats) -> Floats:
        return np.repeat(of_blocks, self.counts, axis=0)

    def behaviour(self, days: float = 0.0) -> Behaviour:
        features, means = self.features, self.block_means(self.features)
        centre, within = features.mean(axis=0), features - self.by_row(means)
        covariance = within.T @ within + _BETWEEN_BLOCKS * ((means - centre).T * self.counts) @ (means - centre)
        if self.by_days:
            unfollowed = means - followed(means)[:-1]
            covariance += adaptation.SLOW_WEIGHT * (unfollowed.T * self.counts) @ unfollowed
        edge = int(_OUTSIDE_RANGE * len(features))
        ends = np.partition(np.ascontiguousarray(features.T), (edge, len(features) - 1 - edge))
        return Behaviour(
            centre, packed(covariance / len(features)), ends[:, edge].copy(), ends[:, -1 - edge].copy(), days
        )

    def folds(self) -> list[tuple[slice, Behaviour]]:
        """Each stretch, with the behaviour of all the rest."""
        rows = np.arange(len(self.block))
        return [(fold, self.part(np.delete(rows, fold)).behaviour()) for fold in contiguous_folds(len(rows))]


def followed(means: Floats) -> Floats:
    """The centre that adaptation would have had on each day, and last the one that it reaches with them all."""
    centres = [means[: int(adaptation.CENTRE_DAYS) + 2].mean(axis=0)]
    for mean in means:
        centres.append(centres[-1] + (mean - centres[-1]) / adaptation.CENTRE_DAYS)
    days = np.maximum(np.arange(len(means)) - adaptation.WAITING_DAYS, 0)
    return np.array(centres)[np.r_[days, -1]]


@dataclass(frozen=True)
class Fit:
    """`cost` is the mean logarithm of the signals' held-out errors, with a price for lags and for bends."""

    cost: float
    features: Features
    ridge_size: float
    sample: Sample

    @property
    def ridge(self) -> Floats:
        extras = len(self.features.lags_ns) + len(self.features.knots)
        return np.repeat(
            [self.ridge_size] + [max(self.ridge_size, _LEAST_RIDGE_OF_EXTRAS)] * extras, len(self.features.mean)
        )


def choose_fit(plain: Features, rows: Rows, chosen: Integers, block: Integers, by_days: bool, step_ns: int) -> Fit:
    """From the `chosen` rows, which lie in these blocks."""
    signals, whole = len(plain.mean), completed(plain.standard(rows.values[chosen]))
    most_blocks = min(_MOST_FEATURES, len(chosen) // _ROWS_A_FEATURE) // signals if signals > 1 else 1
    lag_sets = [lags for lags in _LAG_STEPS if len(lags) < most_blocks and 20 * lags[-1] < len(rows.time_ns)]
    steps = sorted({each for lags in lag_sets for each in lags})
    moves = _moves_at(replace(plain, lags_ns=np.array(steps) * step_ns), rows, chosen)

    def tried(lags: tuple[float, ...], knots: Floats, ridges: tuple[float, ...]) -> tuple[Fit, tuple[float, ...]]:
        features = replace(plain, lags_ns=np.array(lags) * step_ns, knots=knots)
        sample = Sample(features.of(whole, moves[:, [steps.index(each) for each in lags]]), block, by_days)
        folds, price = sample.folds(), _WORTHWHILE * (bool(lags) + bool(len(knots)))
        fits = (Fit(0.0, features, size, sample) for size in ridges)
        return min((replace(fit, cost=_error(fit, folds) + price) for fit in fits), key=lambda fit: fit.cost), lags

    best, lags = tried((), plain.knots, _RIDGES)
    ridges = (best.ridge_size,)
    best, lags = min(
        [(best, lags), *(tried(each, plain.knots, ridges) for each in lag_sets)], key=lambda pair: pair[0].cost
    )
    if 3 + len(lags) > most_blocks:
        return best
    bent, _ = tried(lags, np.quantile(whole, _KNOT_QUANTILES, axis=0), (best.ridge_size, 10 * best.ridge_size))
    return bent if bent.cost < best.cost else best


def _error(fit: Fit, folds: list[tuple[slice, Behaviour]]) -> float:
    signals = len(fit.features.mean)
    errors = np.zeros(signals)
    for fold, behaviour in folds:
        tested = fit.sample.part(fold)
        weights = Expectation(behaviour, fit.ridge, signals).regression.weights().residual
        residual = (tested.features - behaviour.centre) @ weights
        if tested.by_days:
            means = tested.block_means(residual)
            centres = followed(means)[:-1]
            errors += adaptation.SLOW_WEIGHT / 2 * tested.counts @ np.abs(means - centres)
            residual -= tested.by_row(centres)
        errors += np.abs(residual).sum(axis=0)
    return float(np.log(errors / len(fit.sample.block) + _NEGLIGIBLE_ERROR).mean())


def _moves_at(features: Features, rows: Rows, chosen: Integers) -> Floats:
    lags, parts, length = features.start(), [], max(_PIECE_VALUES // rows.values.shape[1], 1)
    for first in range(0, len(rows.time_ns), length):
        piece = slice(first, first + length)
        moves, lags = features.moves(rows.time_ns[piece], features.standard(rows.values[piece]), lags)
        parts.append(moves.size[chosen[slice(*chosen.searchsorted((first, first + length)))] - first])
    return np.concatenate(parts)
