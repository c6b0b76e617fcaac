"""A stream of rows of unknown length, kept at a size that a picture can show."""

import numpy as np

from estimators.arrays import Floats

_MOST_ROWS = 1500


class Overview:
    """Means over runs of rows, whose length doubles as the stream grows. NaN counts for nothing."""

    def __init__(self) -> None:
        self._run, self._seen = 1, 0
        self._sums = self._counts = np.empty((0, 0))

    def add(self, rows: Floats) -> None:
        if not self._seen:
            self._sums, self._counts = np.zeros((2, _MOST_ROWS, rows.shape[1]))
        while self._seen + len(rows) > self._run * _MOST_ROWS:
            self._run *= 2
            self._sums, self._counts = (
                np.vstack([totals[::2] + totals[1::2], 0 * totals[::2]]) for totals in (self._sums, self._counts)
            )
        places = (self._seen + np.arange(len(rows))) // self._run
        starts, known = np.flatnonzero(np.diff(places, prepend=-1)), np.isfinite(rows)
        self._sums[places[starts]] += np.add.reduceat(np.where(known, rows, 0), starts)
        self._counts[places[starts]] += np.add.reduceat(known, starts, dtype=float)
        self._seen += len(rows)

    def rows(self) -> Floats:
        used = -(-self._seen // self._run)
        return self._sums[:used] / np.where(self._counts[:used] > 0, self._counts[:used], np.nan)
