"""What a signal contributes to the others' expected values: its value, its recent moves and two bends."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.drift.filters import decaying_sum

# Rows that are so many of the shortest lag apart have a gap between them.
_GAP_LAGS = 3


@dataclass
class Lags:
    """What the lag filters carry from one piece of a record to the next."""

    last_ns: int
    last_row: Floats
    moves: Floats
    unseen: Floats


@dataclass(frozen=True)
class Moves:
    """By row, lag and signal. `unseen` is the share of each that fell in a gap or an outage, if any did."""

    size: Floats
    unseen: Floats | None

    def __getitem__(self, rows: Integers) -> "Moves":
        return Moves(self.size[rows], None if self.unseen is None else self.unseen[rows])


@dataclass
class Features:
    """Features come in blocks of a column a signal, and the first block is the signals in healthy deviations.

    A move is a signal less its average over one of `lags_ns`. `knots` has no row, or the lower and the upper bend.
    """

    mean: Floats
    deviation: Floats
    lags_ns: Floats
    knots: Floats

    def start(self) -> Lags:
        return Lags(0, np.full(len(self.mean), np.nan), *np.zeros((2, len(self.lags_ns), len(self.mean))))

    def standard(self, values: Floats) -> Floats:
        return (values - self.mean) / self.deviation

    def moves(self, time_ns: Integers, standard: Floats, lags: Lags) -> tuple[Moves, Lags]:
        if not len(self.lags_ns):
            return Moves(np.empty((len(standard), 0, len(self.mean))), None), lags
        steps = np.diff(standard, axis=0, prepend=lags.last_row[None])
        passed_ns = np.diff(time_ns, prepend=lags.last_ns)
        missed, decay = np.isnan(steps), np.abs(passed_ns)[:, None] / self.lags_ns
        steps[missed] = 0
        missed[passed_ns > _GAP_LAGS * self.lags_ns[0]] = True
        size = decaying_sum(steps[:, None] * np.exp(-decay)[:, :, None], decay, lags.moves)
        unseen, last_unseen = None, np.zeros_like(lags.unseen)
        if missed.any() or lags.unseen.any():
            unseen = decaying_sum(missed[:, None] * -np.expm1(-decay)[:, :, None], decay, lags.unseen)
            last_unseen = unseen[-1] * (unseen[-1] > 1e-12)
        return Moves(size, unseen), Lags(int(time_ns[-1]), standard[-1], size[-1], last_unseen)

    def of(self, standard: Floats, moves: Floats) -> Floats:
        """A row a sample. The features of an unknown signal mean nothing."""
        known = np.where(np.isnan(standard), 0.0, standard)[:, None]
        blocks = [known, moves]
        if len(self.knots):
            blocks += [np.minimum(known - self.knots[0], 0), np.maximum(known - self.knots[1], 0)]
        return np.concatenate(blocks, axis=1).reshape(len(standard), -1)
