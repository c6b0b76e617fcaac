"""The disturbance as a vector autoregression, whose inverse whitens a model's output error."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from estimators.arrays import Complexes, Floats

# Of the scaled signals. It keeps the likelihood of noise-free data finite, so that the simplest exact model wins.
_LEAST_VARIANCE = 1e-13
_ANCHORS = 8


def windows_of(signals: Floats, lags: int) -> Floats:
    """Each row with the `lags` rows before it, the oldest first."""
    if len(signals) <= lags:
        return np.empty((0, (lags + 1) * signals.shape[1]))
    flat = np.ascontiguousarray(signals).ravel()
    return np.ascontiguousarray(sliding_window_view(flat, (lags + 1) * signals.shape[1])[:: signals.shape[1]])


def anchors(errors: Floats) -> Floats:
    """A few rows whose errors also count unwhitened, against the signals' own spread.

    A noise model with a unit root cannot see an offset or a ramp, and would let the simulation stray far.
    """
    return errors[np.linspace(0, len(errors) - 1, min(_ANCHORS, len(errors))).astype(int)]


@dataclass(frozen=True)
class NoiseModel:
    """`innovation_filter` maps a window of errors to the innovation, and `whitening` scales that to unit variance."""

    innovation_filter: Floats
    whitening: Floats
    past_precision: Floats
    rows: int
    anchor_cost: float

    @property
    def lags(self) -> int:
        return self.innovation_filter.shape[1] // len(self.whitening) - 1

    @property
    def cost(self) -> float:
        """Minus twice the log-likelihood, less a constant."""
        return -2 * self.rows * float(np.log(np.diag(self.whitening)).sum()) + self.anchor_cost

    def innovations(self, errors: Floats) -> Floats:
        """What the earlier errors do not predict of each one. The first `lags` rows are used up."""
        return windows_of(errors, self.lags) @ self.innovation_filter.T

    def whiten(self, columns: Floats) -> Floats:
        """Filter an array indexed by sample, output and column. The first `lags` samples are used up."""
        columns = np.ascontiguousarray(columns)
        count, outputs, width = columns.shape
        shape = max(count - self.lags, 0), (self.lags + 1) * outputs, width
        size = columns.itemsize
        windows = as_strided(columns, shape, (outputs * width * size, width * size, size), writeable=False)
        return (self.whitening @ self.innovation_filter) @ windows

    def colouring(self, count: int) -> Complexes:
        """The inverse of `whiten` at the frequencies of a real FFT of that length."""
        outputs = len(self.whitening)
        taps = (self.whitening @ self.innovation_filter).reshape(outputs, -1, outputs).transpose(1, 0, 2)[::-1]
        return np.asarray(np.linalg.inv(np.fft.rfft(taps, count, axis=0)), complex)


def fit_noise(errors: Iterable[Floats], lags: int, *, independent: bool = False) -> NoiseModel:
    """With `independent`, the outputs' innovations are taken as uncorrelated."""
    gram, rows, outputs, anchor_cost = np.zeros(()), 0, 0, 0.0
    for error in errors:
        anchor_cost += float((anchors(error) ** 2).sum())
        windows, outputs = windows_of(error, lags), error.shape[1]
        gram, rows = gram + windows.T @ windows, rows + len(windows)
    past = lags * outputs
    ridge = np.diag(1e-13 * np.diag(gram)[:past] + _LEAST_VARIANCE * rows)
    precision = np.asarray(np.linalg.inv(gram[:past, :past] + ridge), float)
    coefficients = np.linalg.solve(gram[:past, :past] + ridge, gram[:past, past:])
    innovation_filter = np.hstack([-coefficients.T, np.eye(outputs)])
    covariance = innovation_filter @ gram @ innovation_filter.T / max(rows, 1)
    covariance = np.diag(np.diag(covariance)) if independent else covariance
    covariance += np.diag(_LEAST_VARIANCE + 1e-13 * np.diag(gram)[past:] / max(rows, 1))
    return NoiseModel(innovation_filter, np.linalg.inv(np.linalg.cholesky(covariance)), precision, rows, anchor_cost)
