"""The block Hankel matrix in compressed form, found without building it.

Its Gram matrix follows from lagged products, which add up over stretches and chunks. Any regression among the columns
of a square root of that matrix equals the same regression on the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from scipy.fft import irfft, rfft

from estimators.arrays import Floats
from estimators.identification.records import Records

_CHUNK_ROWS = 8192
# Products square the condition number. Below this pivot, too few digits would be left.
_SMALLEST_PIVOT = 1e-5
_RIDGE = 1e-10


@dataclass(frozen=True)
class LaggedData:
    """`root` has a column for each lag and signal, the oldest first, and root' root is their covariance."""

    root: Floats
    mean: Floats
    signals: int
    windows: int
    used_qr: bool

    def columns(self, lags: range, signals: range | None = None) -> np.ndarray:
        return np.add.outer(np.array(lags) * self.signals, np.array(signals or range(self.signals))).ravel()


def count_windows(records: Records, lags: int) -> int:
    return sum(max(len(stretch) - lags + 1, 0) for stretch in records.stretches)


def _chunks(records: Records, lags: int) -> Iterator[tuple[Floats, bool, bool]]:
    """Overlapping chunks that hold each window once, and whether each starts and ends its stretch."""
    for stretch in records.stretches:
        windows = len(stretch) - lags + 1
        for start in range(0, windows, _CHUNK_ROWS):
            stop = min(start + _CHUNK_ROWS, windows)
            yield records.scaled(stretch.cut(start, stop + lags - 1)), start == 0, stop == windows


def _lagged_products(chunk: Floats, lags: int) -> Floats:
    """For each lag k, the sum over windows of row t times row t + k.

    Short blocks are correlated in the frequency domain, where all lags cost one product.
    """
    windows, signals = len(chunk) - lags + 1, chunk.shape[1]
    size = max(256, 1 << (4 * lags - 1).bit_length())
    hop = size - lags + 1
    blocks = -(-windows // hop)
    padded = np.zeros((signals, blocks * hop + lags - 1))
    padded[:, : len(chunk)] = chunk.T
    late = rfft(sliding_window_view(padded, size, axis=1)[:, ::hop].transpose(2, 1, 0), axis=0)
    padded[:, windows:] = 0
    early = rfft(padded[:, : blocks * hop].reshape(signals, blocks, hop).transpose(2, 0, 1), size, axis=0)
    return irfft(early.conj() @ late, size, axis=0)[:lags].transpose(1, 0, 2)


def lagged_moments(records: Records, lags: int) -> tuple[Floats, Floats]:
    """The mean and covariance of windows of `lags` rows."""
    signals = len(records.mean)
    top, first_sum = np.zeros((signals, lags, signals)), np.zeros(signals)
    edge, edge_sum = np.zeros(((lags - 1) * signals,) * 2), np.zeros((lags - 1) * signals)
    for chunk, starts, ends in _chunks(records, lags):
        windows = len(chunk) - lags + 1
        top += _lagged_products(chunk, lags)
        first_sum += np.ones(windows) @ chunk[:windows]
        # One lag later, the sums lose the first window of a stretch and gain one past its last.
        for sign, rows in [(-1, chunk[: lags - 1])] * starts + [(1, chunk[windows:])] * ends:
            edge += sign * np.outer(rows, rows)
            edge_sum += sign * rows.ravel()
    gram = np.empty((lags * signals,) * 2)
    gram[:signals] = top.reshape(signals, -1)
    gram[:, :signals] = gram[:signals].T
    for start in range(signals, lags * signals, signals):
        earlier = slice(start - signals, start)
        gram[start : start + signals, signals:] = gram[earlier, :-signals] + edge[earlier]
    windows = count_windows(records, lags)
    mean = np.cumsum(np.vstack([first_sum, edge_sum.reshape(-1, signals)]), axis=0).ravel() / windows
    return mean, gram / windows - np.outer(mean, mean)


def compress(records: Records, lags: int) -> LaggedData:
    mean, covariance = lagged_moments(records, lags)
    signals, windows = len(records.mean), count_windows(records, lags)
    root, failed = linalg.lapack.dpotrf(covariance, clean=True)
    if not failed and np.diag(root).min() > _SMALLEST_PIVOT:
        return LaggedData(root, mean, signals, windows, used_qr=False)
    # The small ridge keeps later triangular solves defined when signals are exactly dependent.
    root = _RIDGE * np.eye(len(mean))
    for chunk, _, _ in _chunks(records, lags):
        rows = sliding_window_view(chunk.ravel(), len(mean))[::signals] - mean
        root = linalg.lapack.dtpqrt(0, min(32, len(mean)), root, rows / np.sqrt(windows))[0]
    return LaggedData(np.triu(root), mean, signals, windows, used_qr=True)
