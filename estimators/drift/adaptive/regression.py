"""Every signal's expected value from the features of all the others, whichever of them are known or trusted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers, Mask
from estimators.drift.relations import patterns

_MOST_CACHED_VALUES = 2_000_000


@dataclass(frozen=True)
class Weights:
    """For one set of hidden signals, whose features are `columns`.

    Centred features times `residual` are the residuals, with variance `variance`. Times `fill` they are the likeliest
    hidden features, whose covariance is `unexplained`.
    """

    residual: Floats
    variance: Floats
    columns: Integers
    fill: Floats
    unexplained: Floats


def packed(covariance: Floats) -> Floats:
    """A symmetric matrix's lower triangle, which is what is stored."""
    return covariance[np.tri(len(covariance), dtype=bool)]


def unpacked(triangle: Floats) -> Floats:
    size = int(np.sqrt(2 * len(triangle)))
    covariance, lower = np.empty((size, size)), np.tri(size, dtype=bool)
    covariance[lower] = covariance.T[lower] = triangle
    return covariance


class Regression:
    """All the ridge regressions follow from one inverse: leaving features out of a Gaussian is a Schur complement."""

    def __init__(self, covariance: Floats, ridge: Floats, signals: int) -> None:
        self._signals, self._blocks = signals, len(covariance) // signals
        self._precision = np.linalg.inv(covariance + np.diag(ridge))
        self._cache: dict[bytes, Weights] = {}

    def weights(self, hidden: Mask | None = None) -> Weights:
        """A hidden signal helps to predict no other, and still has its own residual."""
        lost = np.flatnonzero(hidden) if hidden is not None else np.empty(0, np.int64)
        if (key := lost.tobytes()) not in self._cache:
            if len(self._cache) * len(self._precision) * self._signals > _MOST_CACHED_VALUES:
                self._cache.clear()
            self._cache[key] = self._solve(lost)
        return self._cache[key]

    def by_pattern(self, hidden: Mask) -> Iterator[tuple[Integers, Weights]]:
        """The rows in which anything is hidden, grouped by what."""
        return ((rows, self.weights(hidden[rows[0]])) for rows, _ in patterns(hidden))

    def _solve(self, lost: Integers) -> Weights:
        signals, blocks, precision = self._signals, self._blocks, self._precision
        columns = (signals * np.arange(blocks)[:, None] + lost).ravel()
        unexplained = np.linalg.inv(precision[np.ix_(columns, columns)])
        through = precision[:, columns] @ unexplained
        if len(lost):
            precision = precision - through @ precision[columns]
        by_block = precision.reshape(blocks, signals, blocks, signals)
        own = np.einsum("asbs->sab", by_block).copy()
        own[lost] = np.eye(blocks)
        first_row = np.linalg.inv(own)[:, 0]
        residual = np.einsum("fbs,sb->fs", precision.reshape(-1, blocks, signals), first_row)
        variance = first_row[:, 0].copy()
        residual[columns] = 0
        residual[:, lost], variance[lost] = through[:, : len(lost)], np.diag(unexplained)[: len(lost)]
        fill = -through
        fill[columns] = 0
        return Weights(residual, variance, columns, fill, unexplained)


def filled(centred: Floats, weights: Weights) -> Floats:
    """The rows with their hidden features replaced by the likeliest ones."""
    whole = centred.copy()
    whole[..., weights.columns] = centred @ weights.fill
    return whole
