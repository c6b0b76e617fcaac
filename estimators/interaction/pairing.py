"""Which input should serve which output. Nothing here depends on the units or the order of the signals."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from estimators.arrays import Complexes, Floats
from estimators.interaction.gains import niederlinski, rank, relative_gains
from estimators.interaction.scaling import similarity_scales, unit_free
from estimators.models import Model
from estimators.models.frequencies import corner_range, frequency_grid, h2_norms, integration_weights, modes

# Pairs of (output, input), by output.
Pairs = tuple[tuple[int, int], ...]

_FORBIDDEN, _NEGATIVE_GAIN = 1e6, 100.0
_PAIRINGS_SCREENED = 12
_WORTH_COMPENSATING = 0.2


def paired_block(matrices: np.ndarray, pairs: Pairs) -> np.ndarray:
    """The paired rows and columns, with the pairs on the diagonal."""
    rows, columns = map(list, zip(*pairs, strict=True))
    return matrices[..., rows, :][..., columns]


@dataclass(frozen=True)
class Band:
    """The frequencies that a pairing is judged on. Relative gains are taken at index `reference`.

    Index 0 stands for the steady state. It lies so low that the relative gains of an integrating plant have settled.
    """

    frequencies_rad_s: Floats
    emphasis: Floats
    reference: int
    signs_count: bool

    def strengths(self, response: Complexes) -> Floats:
        """Each element's geometric mean of H2 norm and peak gain. Neither rewards a dead time, as Hankel norms do."""
        weighted = (response * self.emphasis[:, None, None])[1:]
        return np.sqrt(h2_norms(weighted, integration_weights(self.frequencies_rad_s[1:])) * np.abs(weighted).max(0))


def band_of(model: Model, weight: Model | None) -> Band:
    models = [model, weight] if weight else [model]
    frequencies = np.r_[1e-7 * corner_range(*models)[0], frequency_grid(*models, margin=30, per_decade=20)]
    emphasis = np.abs(weight.frequency_response(frequencies)[:, 0, 0]) if weight else np.ones(len(frequencies))
    passed = np.flatnonzero(emphasis >= 0.7 * emphasis.max())
    # Integral action on an unstable plant may need a negative relative gain.
    return Band(frequencies, emphasis, int(np.median(passed)) if passed[0] else 0, not modes(model).unstable)


@dataclass(frozen=True)
class Scores:
    """`costs` of each pair add up over a pairing. `gain` is the unit-free response at the band's reference."""

    strengths: Floats
    gain: Complexes
    relative_gains: Floats
    costs: Floats
    checks_niederlinski: bool

    def niederlinski(self, pairs: Pairs) -> float:
        return niederlinski(paired_block(self.gain, pairs))

    def total(self, pairs: Pairs) -> float:
        unstable = self.checks_niederlinski and not self.niederlinski(pairs) > 0
        return float(sum(self.costs[pair] for pair in pairs)) + _NEGATIVE_GAIN * unstable


def score_pairs(response: Complexes, band: Band) -> Scores:
    """Strong pairs with a relative gain near 1 cost least. Units add the same to every pairing of a square plant."""
    strengths, gain = band.strengths(response), unit_free(response[band.reference])
    relative = relative_gains(gain).real
    with np.errstate(divide="ignore"):
        costs = -np.log(unit_free(strengths)) + 0.5 * np.abs(np.log(np.clip(np.abs(relative), 1e-3, None)))
    costs = np.minimum(costs, _FORBIDDEN) + _NEGATIVE_GAIN * (band.signs_count & (relative < 1e-6))
    return Scores(strengths, gain, relative, costs.round(7), band.signs_count and band.reference == 0)


def ranked_pairings(scores: Scores, model: Model, most: int = _PAIRINGS_SCREENED) -> list[Pairs]:
    """The best first. Signals are taken in order of name, so that their order in the model breaks no tie."""
    rows, columns = np.argsort(model.outputs), np.argsort(model.inputs)
    cheapest = islice(_assignments(scores.costs[np.ix_(rows, columns)]), most)
    found = [tuple(sorted((int(rows[row]), int(columns[column])) for row, column in pairs)) for pairs in cheapest]
    return sorted(found, key=lambda pairs: round(scores.total(pairs), 5))


def _assignments(costs: Floats) -> Iterator[Pairs]:
    """Murty's method: each solution splits what is left into problems that keep some of its pairs and bar the next."""
    queue: list[tuple[float, int, Pairs, Floats]] = []
    serial = count()

    def solve(problem: Floats) -> None:
        rows, columns = linear_sum_assignment(problem)
        if problem[rows, columns].max() < _FORBIDDEN:
            pairs = tuple(zip(rows.tolist(), columns.tolist(), strict=True))
            heapq.heappush(queue, (round(problem[rows, columns].sum(), 5), next(serial), pairs, problem))

    solve(costs)
    while queue:
        *_, pairs, problem = heapq.heappop(queue)
        yield pairs
        for row, column in pairs:
            barred, problem = problem.copy(), problem.copy()
            barred[row, column] = _FORBIDDEN
            solve(barred)
            problem[row], problem[:, column], problem[row, column] = _FORBIDDEN, _FORBIDDEN, costs[row, column]


@dataclass(frozen=True)
class Compensator:
    """An element outside the pairing. `size` is NaN for a one-way coupling, which only scales can size."""

    output: int
    input: int
    size: float


def worth_compensating(strengths: Floats, pairs: Pairs, output_scale: Floats | None) -> list[Compensator]:
    """The largest elements, by how far an input moves another output when it moves its own by one."""
    rows, columns = map(list, zip(*pairs, strict=True))
    block = paired_block(strengths, pairs)
    sizes = block / np.diag(block) * (1 - np.eye(len(rows)))
    if output_scale is None:
        group = connected_components(sizes > 0, connection="strong")[1]
        mutual = group[:, None] == group
        # The first pass only brings the numbers near 1, where the second is exact.
        for _ in range(2):
            scales = similarity_scales(sizes * mutual, 100)
            sizes = sizes * scales[:, None] / scales
        sizes = np.where(mutual | (sizes == 0), sizes, np.nan)
    else:
        sizes = sizes * output_scale[rows] / output_scale[rows][:, None]
    found = [Compensator(rows[i], columns[j], sizes[i, j]) for i, j in np.argwhere(~(sizes < _WORTH_COMPENSATING))]
    found.sort(key=lambda item: -np.nan_to_num(item.size))
    least = np.nan_to_num(found[len(pairs) - 1].size) if len(found) > len(pairs) else 0
    return [item for item in found if not item.size < least * (1 - 1e-4) or np.isnan(item.size)]


def is_singular(model: Model, response: Complexes, band: Band) -> bool:
    """Whether some outputs cannot be moved apart at the reference frequency."""
    if band.reference or modes(model).integrating:
        return rank(response[max(band.reference, 1)]) < min(response.shape[1:])
    return rank(model.steady_state_gain()) < min(response.shape[1:])
