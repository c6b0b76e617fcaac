"""Each signal as predicted from all the other columns, with whichever of them are known in each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators.arrays import Floats, Integers, Mask

FOLDS = 5
# No smaller ridge: relations tighter than a hundredth of a deviation are mostly rounding.
_RIDGES = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)


@dataclass
class Relations:
    """A joint Gaussian model. The first `signals` columns are predicted; any others only help to predict."""

    signals: int
    mean: Floats
    precision: Floats

    def residuals(self, rows: Floats) -> tuple[Floats, Floats]:
        """Residuals in units of their expected size, and the share of that variance that is due to unknown columns."""
        signals, precision = self.signals, self.precision
        unknown = np.isnan(rows)
        centred = np.where(unknown, 0.0, rows - self.mean)
        weighted = centred @ precision[:, :signals]
        full = np.diag(precision)[:signals]
        own = np.tile(full, (len(rows), 1))
        for members, lost in patterns(unknown):
            # Leaving columns out of a Gaussian is a Schur complement of its precision.
            through = np.linalg.solve(precision[np.ix_(lost, lost)], precision[lost, :signals])
            weighted[members] -= centred[members] @ precision[:, lost] @ through
            own[members] -= (precision[lost, :signals] * through).sum(axis=0)
        own = np.where(unknown[:, :signals], np.nan, np.maximum(own, 1e-12))
        return weighted / np.sqrt(own), np.nan_to_num(1 - own / full)

    def leverage(self, centred: Floats) -> Floats:
        """For each signal, the squared distance of the columns that predict it from where they were when healthy."""
        weighted = centred @ self.precision
        distance = (weighted * centred).sum(axis=1, keepdims=True)
        return np.maximum(distance - weighted**2 / np.diag(self.precision), 0)[:, : self.signals]


def patterns(unknown: Mask) -> Iterator[tuple[Integers, Integers]]:
    """The rows that lack the same columns, and those columns."""
    rows = np.flatnonzero(unknown.any(axis=1))
    if not len(rows):
        return
    packed = np.ascontiguousarray(np.packbits(unknown[rows], axis=1))
    _, codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    order = np.argsort(codes, kind="stable")
    for members in np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1):
        yield members, np.flatnonzero(unknown[members[0]])


def moments(rows: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance, from the complete rows where most are complete and otherwise pair by pair."""
    known = ~np.isnan(rows)
    complete = known.all(axis=1)
    if 2 * complete.sum() > len(rows):
        kept = rows[complete]
        if (np.ptp(kept, axis=0) > 0).all() or complete.all():
            return kept.mean(axis=0), np.atleast_2d(np.cov(kept, rowvar=False))
    mean = np.nansum(rows, axis=0) / np.maximum(known.sum(axis=0), 1)
    centred, weight = np.where(known, rows - mean, 0.0), known.astype(float)
    variances, directions = np.linalg.eigh(centred.T @ centred / np.maximum(weight.T @ weight, 1))
    # Pairs seen in different rows can disagree. Negative variances measure by how much.
    return mean, (directions * np.maximum(variances, -min(variances[0], 0))) @ directions.T


def contiguous_folds(count: int) -> list[slice]:
    """Stretches, not random rows: neighbouring samples are alike, so only a stretch is really held out."""
    edges = np.linspace(0, count, FOLDS + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def learn_relations(rows: Floats, signals: int, related: Mask | None = None) -> tuple[Relations, Floats, Floats]:
    """Fit with the ridge that predicts held-out stretches best. Also gives `residuals` of those stretches.

    Columns outside `related` are kept independent of all others.
    """
    width = rows.shape[1]
    links = np.ones((width, width), bool) if related is None else np.outer(related, related) | np.eye(width, dtype=bool)

    def fit(mean: Floats, covariance: Floats, ridge: float) -> Relations:
        return Relations(signals, mean, np.asarray(np.linalg.inv(covariance * links + ridge * np.eye(width)), float))

    folds = contiguous_folds(len(rows))
    trained = [moments(np.delete(rows, fold, axis=0)) for fold in folds]
    tested = [moments(rows[fold]) for fold in folds]

    def held_out_error(ridge: float) -> float:
        squares = np.full(signals, 1e-12)
        for (mean, covariance), (test_mean, test_covariance) in zip(trained, tested, strict=True):
            precision = fit(mean, covariance, ridge).precision
            weights = precision[:, :signals] / np.diag(precision)[:signals]
            squares += ((test_covariance @ weights) * weights).sum(axis=0) + ((test_mean - mean) @ weights) ** 2
        return float(np.log(squares).sum())

    ridge = min(_RIDGES, key=held_out_error)
    model = fit(*moments(rows), ridge)
    residuals, lost = np.empty((2, len(rows), signals))
    for fold, (mean, covariance) in zip(folds, trained, strict=True):
        partial = fit(mean, covariance, ridge)
        residuals[fold], lost[fold] = partial.residuals(rows[fold])
        # On the final model's scale: a fold in which a signal rested would otherwise inflate it without bound.
        residuals[fold] *= np.sqrt(np.diag(model.precision) / np.diag(partial.precision))[:signals]
    return model, residuals, lost
