"""The baseline: principal components of the healthy data, and the Q statistic of what they leave unexplained."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.drift.relations import contiguous_folds, moments
from estimators.drift.verdicts import Cause, Scores, healthy_limit

_VARIANCE_KEPT = 0.85


@dataclass
class PcaDetector:
    """An unknown value is taken as its healthy mean, and its own residual is left out."""

    mean: Floats
    deviation: Floats
    components: Floats
    limit: float

    def start(self) -> None:
        return None

    def score(self, rows: Floats, after_gap: Mask, state: object) -> tuple[Scores, None]:
        residuals = _unexplained((rows - self.mean) / self.deviation, self.components)
        score = np.where(np.isnan(rows).all(axis=1), np.nan, (residuals**2).sum(axis=1) / self.limit)

        def causes(row: int) -> list[Cause]:
            squares, off = residuals[row] ** 2, residuals[row] * self.deviation
            largest = [signal for signal in np.argsort(-squares)[:3].tolist() if squares[signal] >= squares.max() / 4]
            return [Cause(signal, "relation", rows[row, signal], rows[row, signal] - off[signal]) for signal in largest]

        return Scores(score, score, np.abs(residuals).argmax(axis=1), causes), None


def _components(standard: Floats) -> Floats:
    variances, directions = np.linalg.eigh(moments(standard)[1])
    count = 1 + int(np.searchsorted(np.cumsum(variances[::-1]), _VARIANCE_KEPT * variances.sum()))
    return directions[:, ::-1][:, : min(count, len(variances) - 1)]


def _unexplained(standard: Floats, components: Floats) -> Floats:
    known = np.nan_to_num(standard)
    return np.where(np.isnan(standard), 0, known - known @ components @ components.T)


def learn_pca(healthy: Floats) -> PcaDetector:
    mean, deviation = np.nanmean(healthy, axis=0), np.nanstd(healthy, axis=0)
    standard = (healthy - mean) / deviation
    held_out = [
        (_unexplained(standard[fold], _components(np.delete(standard, fold, axis=0))) ** 2).sum(axis=1)
        for fold in contiguous_folds(len(standard))
    ]
    return PcaDetector(mean, deviation, _components(standard), healthy_limit(np.concatenate(held_out), 1.0))
