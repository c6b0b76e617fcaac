"""What a signal contributes to the others' expected values: its value, its recent moves and two bends."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.drift.filters import decaying_sum


@dataclass
class Lags:
    """What the lag filters carry from one piece of a record to the next."""

    last_ns: int
    last_row: Floats
    moves: Floats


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
        return Lags(0, np.full(len(self.mean), np.nan), np.zeros((len(self.lags_ns), len(self.mean))))

    def standard(self, values: Floats) -> Floats:
        return (values - self.mean) / self.deviation

    def moves(self, time_ns: Integers, standard: Floats, lags: Lags) -> tuple[Floats, Lags]:
        """By row, lag and signal. What changed unseen, in a gap or an outage, does not count."""
        if not len(self.lags_ns):
            return np.empty((len(standard), 0, len(self.mean))), lags
        steps = np.diff(standard, axis=0, prepend=lags.last_row[None])
        steps[np.isnan(steps)] = 0
        decay = np.abs(np.diff(time_ns, prepend=lags.last_ns))[:, None] / self.lags_ns
        moves = decaying_sum(steps[:, None] * np.exp(-decay)[:, :, None], decay, lags.moves)
        return moves, Lags(int(time_ns[-1]), standard[-1], moves[-1])

    def of(self, standard: Floats, moves: Floats) -> Floats:
        """A row a sample. The features of an unknown signal mean nothing."""
        known = np.where(np.isnan(standard), 0.0, standard)[:, None]
        blocks = [known, moves]
        if len(self.knots):
            blocks += [np.minimum(known - self.knots[0], 0), np.maximum(known - self.knots[1], 0)]
        return np.concatenate(blocks, axis=1).reshape(len(standard), -1)
