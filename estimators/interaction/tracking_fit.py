"""How one output follows all the set-points, as a linear regression on Laguerre filters.

Set-points are free of the loops' noise, so this is an open-loop problem. It is linear in its parameters, so "no
coupling" is an F-test. The noise is whitened by an autoregression, and rows in an upset are given less weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage, signal, stats

from estimators.arrays import Complexes, Floats

_SIZES = (1, 2, 3, 4, 6, 8, 11, 14, 18, 24)
_TESTED_SIZES = (5, 14)
_START_TERMS = 4
# What a weight must gain in twice the log-likelihood. The noise is learned under the higher price: a model that had
# soaked up slow disturbances would hide them from the whitener, and then look significant.
_PRICE, _WARY_PRICE = 3.0, 8.0
_PIECE_ROWS = 40_000
_BLOCKS = 16
_MOST_FROM_ONE_BLOCK = 2.0
_UPSET_ROWS = 15


@dataclass(frozen=True)
class ElementFit:
    """`chance` is the probability that noise alone looks this much like a response.

    `energy` is the regressors' covariance in the log, which gives the variance that the element causes.
    """

    pole: float
    weights: Floats
    covariance: Floats
    energy: Floats
    chance: float
    is_own: bool

    def basis(self, radians_a_sample: Floats) -> Complexes:
        """A row a frequency and a column a weight."""
        z = np.exp(1j * radians_a_sample)[:, None]
        terms = np.arange(len(self.weights) - self.is_own)
        filters = np.sqrt(1 - self.pole**2) / (z - self.pole) * ((1 - self.pole * z) / (z - self.pole)) ** terms
        return np.hstack([np.ones_like(z), filters]) if self.is_own else filters


def _laguerre_filtered(values: Floats, pole: float, terms: int) -> Floats:
    """Indexed by column of `values`, term and row."""
    out = np.empty((values.shape[1], terms, len(values)))
    # The tiny offset keeps decaying responses away from the numbers that are slow to compute with.
    out[:, 0] = signal.lfilter([0, np.sqrt(1 - pole**2)], [1, -pole], values.T + 1e-60)
    for term in range(1, terms):
        out[:, term] = signal.lfilter([-pole, 1], [1, -pole], out[:, term - 1])
    return out


@dataclass(frozen=True)
class _Piece:
    """`credit` weights each row's error."""

    setpoints: Floats
    output: Floats
    credit: Floats


@dataclass(frozen=True)
class _Regression:
    """Columns are the own set-point itself, each set-point's filters, and last the output.

    `sizes` are the numbers of filters that are used for each set-point.
    """

    pieces: list[_Piece]
    own: int | None
    pole: float
    terms: int
    whitener: Floats

    def _tables(self) -> Iterator[Floats]:
        """Each piece has its own offset, slope and transient from before its start, which are taken out."""
        lags = len(self.whitener) - 1
        for piece in self.pieces:
            first = np.arange(len(piece.output)) == 0
            signals = np.column_stack([piece.setpoints - piece.setpoints[0], first, piece.output - piece.output[0]])
            white, credit = signal.lfilter(self.whitener, [1], signals, axis=0), piece.credit[lags:]
            filtered = _laguerre_filtered(white[:, :-2], self.pole, self.terms).reshape(-1, len(white))
            direct = np.zeros(len(white)) if self.own is None else white[:, self.own]
            table = np.vstack([direct, filtered, white[:, -1]])[:, lags:] * credit
            start = _laguerre_filtered(white[:, [-2]], self.pole, _START_TERMS)[0, :, lags:]
            nuisance = linalg.orth(
                (np.vstack([start, np.ones_like(credit), np.linspace(-1, 1, len(credit))]) * credit).T, rcond=1e-7
            )
            yield table - (table @ nuisance) @ nuisance.T

    @cached_property
    def rows(self) -> int:
        return sum(len(piece.output) - len(self.whitener) - _START_TERMS for piece in self.pieces) - len(self.whitener)

    @cached_property
    def block_grams(self) -> Floats:
        """The Gram matrix of each of some equal stretches of time."""
        parts = (np.array_split(t, max(round(_BLOCKS * t.shape[1] / self.rows), 1), axis=1) for t in self._tables())
        return np.array([block @ block.T for blocks in parts for block in blocks])

    @cached_property
    def gram(self) -> Floats:
        return self.block_grams.sum(axis=0)

    def places(self, sizes: list[int]) -> list[np.ndarray]:
        own = [np.zeros(int(index == self.own), int) for index in range(len(sizes))]
        return [np.r_[own[index], 1 + index * self.terms + np.arange(size)] for index, size in enumerate(sizes)]

    def solve(self, sizes: list[int], gram: Floats) -> tuple[Floats, Floats]:
        """The weights and the residual sum of squares, for one Gram matrix or a stack."""
        used = np.concatenate(self.places(sizes))
        moments, total = gram[..., used, -1], gram[..., -1, -1]
        weights = np.linalg.solve(self.information(used, gram), moments[..., None])[..., 0]
        # Nothing is known to better than a ten-thousandth, however clean a simulated log may be.
        return np.asarray(weights, float), np.maximum(
            total - (weights * moments).sum(axis=-1), 0
        ) + 1e-8 * total + 1e-30

    def information(self, used: np.ndarray, gram: Floats) -> Floats:
        return gram[..., used[:, None], used] + np.diag(1e-10 * self.gram.diagonal()[used] + 1e-30)

    def criterion(self, sizes: list[int], price: float) -> float:
        return float(self.rows * np.log(self.solve(sizes, self.gram)[1]) + price * sum(sizes))

    def best_sizes(self, price: float) -> list[int]:
        count = self.pieces[0].setpoints.shape[1]
        options, sizes = [size for size in _SIZES if size <= self.terms], [self.terms] * count
        for index in sorted(range(count), key=lambda index: index == self.own) * 2:
            choices = ([*sizes[:index], size, *sizes[index + 1 :]] for size in options)
            sizes = min(choices, key=lambda choice: self.criterion(choice, price))
        return sizes

    def with_noise_learned(self, most_lags: int) -> "_Regression":
        """With the whitener that Akaike's criterion gives for its residuals, and less credit where they are large."""
        sizes = self.best_sizes(_WARY_PRICE)
        weights, used = self.solve(sizes, self.gram)[0], np.concatenate(self.places(sizes))
        errors = [table[-1] - weights @ table[used] for table in self.unweighted._tables()]
        gram = np.zeros((most_lags + 1,) * 2)
        for error in errors:
            past = np.lib.stride_tricks.sliding_window_view(error, most_lags + 1)[:, ::-1]
            gram += past.T @ past
        gram += (1e-8 * gram[0, 0] + 1e-30) * np.eye(len(gram))
        whiteners = [np.r_[1, -np.linalg.solve(gram[1:n, 1:n], gram[1:n, 0])] for n in range(1, most_lags + 2)]
        whitener = min(whiteners, key=lambda w: self.rows * np.log(w @ gram[: len(w), : len(w)] @ w) + 2 * len(w))
        squares = (signal.lfilter(whitener, [1], error - error[0]) ** 2 for error in errors)
        local = [ndimage.uniform_filter1d(square, _UPSET_ROWS) for square in squares]
        usual = max(2 * np.median(np.concatenate(local)), 0.02 * np.mean(np.concatenate(local)), 1e-30)
        credits = [np.sqrt(usual / np.maximum(variance, usual)) for variance in local]
        pieces = [replace(piece, credit=credit) for piece, credit in zip(self.pieces, credits, strict=True)]
        return replace(self, pieces=pieces, whitener=whitener)

    @property
    def unweighted(self) -> "_Regression":
        pieces = [replace(piece, credit=np.ones(len(piece.output))) for piece in self.pieces]
        return replace(self, pieces=pieces, whitener=np.ones(1))

    def shapes(self, sizes: list[int]) -> list[Floats]:
        """The sets of responses to test for, as columns of weights: the likely ones, and then any at all.

        A coupling is a move of the other loop, through some lag, which this loop then works off: about S T lag.
        """
        anything = [np.eye(self.terms)[:, :size] for size in _TESTED_SIZES]
        if self.own is None:
            return anything
        impulse = np.eye(int(4 * self.terms / (1 - self.pole)), 1)
        filters = _laguerre_filtered(impulse, self.pole, self.terms)[0]
        start = sum(sizes[: self.own]) + 1
        own = self.solve(sizes, self.gram)[0][start : start + sizes[self.own]] @ filters[: sizes[self.own]]
        own /= own.sum() or 1
        worked_off = own - signal.fftconvolve(own, own)[: len(own)]
        rise = max(int(np.argmax(np.cumsum(own) > 0.63)), 1)
        likely = filters @ _laguerre_filtered(worked_off[:, None], np.exp(-2 / rise), 3)[0].T
        likely = np.column_stack([filters @ worked_off, likely])
        return [likely[:, :2], likely, *anything]

    def chance(self, sizes: list[int], index: int) -> float:
        """F-tests of a few fixed shapes, since a size chosen on the same data would flatter the test.

        An upset that happens to follow one move must not count. So the evidence is taken at no more than some times
        what is left without its best block, unless that block holds most of the set-point's moves.
        """
        tested = np.r_[1 + index * self.terms + np.arange(self.terms), -1]
        others = np.concatenate(self.places([*sizes[:index], 0, *sizes[index + 1 :]]))
        moves = np.diagonal(self.block_grams, axis1=1, axis2=2)[:, tested[1:-1]].sum(axis=1)
        grams = np.array([self.gram, *(self.gram - self.block_grams[moves < 0.8 * moves.sum()])])
        across = grams[:, others[:, None], tested]
        left = grams[:, tested[:, None], tested] - across.mT @ np.linalg.solve(self.information(others, grams), across)
        shapes, freedom, chances = self.shapes(sizes), self.rows - sum(sizes), []
        for shape in shapes:
            moments, count = shape.T @ left[:, :-1, -1:], shape.shape[1]
            inverse = np.linalg.pinv(shape.T @ left[:, :-1, :-1] @ shape, rcond=1e-10, hermitian=True)
            gained = (moments.mT @ inverse @ moments)[:, 0, 0]
            ratios = gained / (np.maximum(left[:, -1, -1] - gained, 0) + 1e-8 * self.gram[-1, -1] + 1e-30)
            chances.append(
                stats.f.sf(min(ratios[0], _MOST_FROM_ONE_BLOCK * ratios.min()) * freedom / count, count, freedom)
            )
        return float(min(len(shapes) * min(chances), 1))


def fit_tracking(stretches: list[tuple[Floats, Floats]], own: int | None) -> list[ElementFit]:
    """An element a set-point. A stretch is (set-points, output), and `own` is the column of the output's set-point."""
    pieces = [
        _Piece(setpoints[rows], output[rows], np.ones(len(rows)))
        for setpoints, output in stretches
        for rows in np.array_split(np.arange(len(output)), -(-len(output) // _PIECE_ROWS))
    ]
    lengths = np.array([len(piece.output) for piece in pieces])
    terms = int(np.clip(lengths.sum() // (12 * stretches[0][0].shape[1]), 3, _SIZES[-1]))
    most_lags = int(np.clip(min(lengths.sum() // 30, lengths.min() // 4), 1, 30))
    # The time scale is found on the liveliest pieces, so that a long log costs little more.
    ranked = np.argsort([-np.count_nonzero(np.diff(piece.setpoints, axis=0)) for piece in pieces], kind="stable")
    ranked = ranked[: 1 + np.cumsum(lengths[ranked]).searchsorted(_PIECE_ROWS / 2)]
    lags = 0.7 * 1.8 ** np.arange(max(np.log(lengths[ranked].max() / 25) / np.log(1.8), 2))
    regression = _Regression([pieces[index] for index in ranked], own, 0.0, terms, np.array([1, -1.0]))
    for _ in range(2):
        # Slow filters share few frequencies, and too many of them could fit anything there.
        counts = np.clip(lengths.sum() / (4 * stretches[0][0].shape[1] * lags), 4, terms).astype(int).tolist()
        tried = [replace(regression, pole=np.exp(-1 / lag), terms=n) for lag, n in zip(lags, counts, strict=True)]
        best = int(np.argmin([each.criterion(each.best_sizes(_WARY_PRICE), _WARY_PRICE) for each in tried]))
        regression, lags = tried[best].with_noise_learned(most_lags), lags[max(best - 2, 0) : best + 3]
    if len(ranked) < len(pieces):
        regression = replace(regression, pieces=pieces)
    regression = regression.with_noise_learned(most_lags)

    # Two more terms than the criterion asks for, so that the intervals cover what it cut off.
    sizes = [min(size + 2, regression.terms) for size in regression.best_sizes(_PRICE)]
    weights, squares = regression.solve(sizes, regression.gram)
    information = regression.information(np.concatenate(regression.places(sizes)), regression.gram)
    covariance = np.linalg.inv(information) * squares / (regression.rows - len(weights))
    energy, fits, start = regression.unweighted.gram / lengths.sum(), [], 0
    for index, used in enumerate(regression.places(sizes)):
        part, chance = slice(start, start := start + len(used)), regression.chance(sizes, index)
        spreads = covariance[part, part], energy[np.ix_(used, used)]
        fits.append(ElementFit(regression.pole, weights[part], *spreads, chance, index == own))
    return fits
