"""The block Hankel matrix in compressed form, found without building it.

Its Gram matrix follows from lagged products, which add up over stretches and chunks. Any regression among the columns
of a square root of that matrix equals the same regression on the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from scipy.fft import irfft, next_fast_len, rfft

from estimators.arrays import Complexes, Floats, Integers
from estimators.identification.records import CHUNK_ROWS, Records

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

    def columns(self, lags: range, signals: range | None = None) -> Integers:
        return np.add.outer(np.array(lags) * self.signals, np.array(signals or range(self.signals))).ravel()


def count_windows(records: Records, lags: int) -> int:
    return sum(max(len(stretch) - lags + 1, 0) for stretch in records.stretches)


def _chunks(records: Records, lags: int) -> Iterator[tuple[Floats, bool, bool]]:
    """Overlapping chunks that hold each window once, and whether each starts and ends its stretch."""
    for stretch in records.stretches:
        windows = len(stretch) - lags + 1
        for start in range(0, windows, CHUNK_ROWS):
            stop = min(start + CHUNK_ROWS, windows)
            yield records.scaled(stretch.cut(start, stop + lags - 1)), start == 0, stop == windows


class _LaggedProducts:
    """For each lag k, the sum over windows of row t times row t + k.

    Short blocks are correlated in the frequency domain, where all lags cost one product. Each block runs on to the end
    of its last window, and the products within that overlap, which belong to later windows, are taken out again.
    """

    def __init__(self, lags: int, signals: int) -> None:
        self._lags = lags
        self._block_size = max(256, 1 << (6 * lags - 1).bit_length())
        self._overlap_size = next_fast_len(2 * lags, real=True)
        self._of_blocks, self._of_overlaps = (
            np.zeros((size // 2 + 1, signals, signals), complex) for size in (self._block_size, self._overlap_size)
        )

    def add(self, chunk: Floats) -> None:
        overlap, signals = self._lags - 1, chunk.shape[1]
        hop, windows = self._block_size - 2 * overlap, len(chunk) - overlap
        starts = range(0, windows, hop)
        blocks, overlaps = (np.zeros((signals, len(starts), size)) for size in (self._block_size, self._overlap_size))
        for index, start in enumerate(starts):
            stop = min(start + hop, windows)
            blocks[:, index, : stop - start + overlap] = chunk[start : stop + overlap].T
            overlaps[:, index, :overlap] = chunk[stop : stop + overlap].T
        self._of_blocks += _cross_spectra(blocks)
        self._of_overlaps += _cross_spectra(overlaps)

    def total(self) -> Floats:
        """Indexed by the earlier row's signal, the lag and the later row's signal."""
        in_blocks = irfft(self._of_blocks, self._block_size, axis=0)[: self._lags]
        in_overlaps = irfft(self._of_overlaps, self._overlap_size, axis=0)[: self._lags]
        return (in_blocks - in_overlaps).transpose(1, 0, 2)


def _cross_spectra(blocks: Floats) -> Complexes:
    """Summed over blocks that are indexed by signal, block and row. The result has a matrix a frequency."""
    spectra = rfft(blocks.transpose(2, 0, 1), axis=0)
    return spectra.conj() @ spectra.transpose(0, 2, 1)


def lagged_moments(records: Records, lags: int) -> tuple[Floats, Floats]:
    """The mean and covariance of windows of `lags` rows."""
    signals = len(records.mean)
    products, first_sum = _LaggedProducts(lags, signals), np.zeros(signals)
    edge, edge_sum = np.zeros(((lags - 1) * signals,) * 2), np.zeros((lags - 1) * signals)
    for chunk, starts, ends in _chunks(records, lags):
        windows = len(chunk) - lags + 1
        products.add(chunk)
        first_sum += np.ones(windows) @ chunk[:windows]
        # One lag later, the sums lose the first window of a stretch and gain one past its last.
        for sign, rows in [(-1, chunk[: lags - 1])] * starts + [(1, chunk[windows:])] * ends:
            edge += sign * np.outer(rows, rows)
            edge_sum += sign * rows.ravel()
    gram = np.empty((lags * signals,) * 2)
    gram[:signals] = products.total().reshape(signals, -1)
    gram[:, :signals] = gram[:signals].T
    for start in range(signals, lags * signals, signals):
        earlier = slice(start - signals, start)
        gram[start : start + signals, signals:] = gram[earlier, :-signals] + edge[earlier]
    windows = count_windows(records, lags)
    mean = np.cumsum(np.vstack([first_sum, edge_sum.reshape(-1, signals)]), axis=0).ravel() / windows
    gram /= windows
    gram -= np.outer(mean, mean)
    return mean, gram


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
