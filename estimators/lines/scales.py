"""What a log says about how plume measures turn into coal flow. Rows are seconds, and NaN is unknown."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Floats

_BLOCK_S = 30
_LEAST_BLOCKS = 12
_MEMORY_S = 86_400
_LEAST_EXCHANGE = 0.04
_NEIGHBOURS_ALIKE = 1.5
# How far the cameras' scales are thought to differ before the data says anything.
_SCALE_SPREAD, _MOST_CORRECTION = 0.15, 2
# Coal stays in sight for a time inversely proportional to the blast, unless the log shows otherwise.
USUAL_BLAST_EXPONENT = 1.0
_EXPONENT_SPREAD = 0.5


def block_means(rows: Floats, length: int) -> Floats:
    """NaN for a block that is more than a fifth unknown."""
    blocks = rows[len(rows) % length :].reshape(-1, length, *rows.shape[1:])
    known = np.isfinite(blocks).sum(axis=1)
    return np.asarray(np.nansum(blocks, axis=1) / np.where(known >= 0.8 * length, known, np.nan))


@dataclass(frozen=True)
class Exchanges:
    """Sums of products of the lines' changes against the total, from the same block and from neighbouring ones.

    Coal that leaves one line arrives in the others, so under the right scales the changes add up to nothing.
    """

    products: Floats
    lasting: Floats
    blocks: float = 0.0

    @staticmethod
    def none(lines: int) -> "Exchanges":
        return Exchanges(np.zeros((lines, lines)), np.zeros((lines, lines)))

    def add(self, sizes: Floats, total_kg_s: Floats) -> "Exchanges":
        """From the next few minutes. Changes count from their own mean, so a window that slowly fouls is not one."""
        with np.errstate(divide="ignore", invalid="ignore"):
            blocks = block_means(sizes, _BLOCK_S) / block_means(total_kg_s, _BLOCK_S)[:, None]
        blocks = blocks[np.isfinite(blocks.sum(axis=1))]
        if len(blocks) < 4 or not blocks.mean() > 0:
            return self
        away, kept = (blocks - blocks.mean(axis=0)) / blocks.mean(), np.exp(-len(blocks) * _BLOCK_S / _MEMORY_S)
        products, lasting = kept * self.products + away.T @ away, kept * self.lasting + away[1:].T @ away[:-1]
        return Exchanges(products, lasting, kept * self.blocks + len(blocks) - 1)

    def corrections(self) -> tuple[Floats, float]:
        """Factors for the scales, all 1 unless the data rejects that, and the RMS of their standard errors."""
        ones = np.ones(len(self.products))
        if self.blocks < _LEAST_BLOCKS + len(ones):
            return ones, _SCALE_SPREAD
        # Noise would pull all lines towards equal flow. It does not last, so only changes that do are used.
        centring = np.eye(len(ones)) - 1 / len(ones)
        sizes, patterns = np.linalg.eigh(centring @ (self.lasting + self.lasting.T) @ centring / (2 * self.blocks))
        patterns = patterns[:, sizes > _LEAST_EXCHANGE**2]
        if not (count := patterns.shape[1]):
            return ones, _SCALE_SPREAD
        moved, pull = patterns.T @ self.products @ patterns, patterns.T @ self.products @ ones
        explained = pull @ np.linalg.solve(moved, pull)
        noise = _NEIGHBOURS_ALIKE * max(self.products.sum() - explained, 1e-12) / (self.blocks - count)
        covariance = np.linalg.inv(moved / noise + np.eye(count) / _SCALE_SPREAD**2)
        error = np.sqrt((np.trace(covariance) + (len(ones) - 1 - count) * _SCALE_SPREAD**2) / (len(ones) - 1))
        factors = 1 - patterns @ covariance @ pull / noise
        is_needed = explained / noise > special.chdtri(count, 0.001) and factors.min() > 1 / _MOST_CORRECTION
        return factors if is_needed else ones, float(error)


def blast_exponent(plumes: Floats, total_kg_s: Floats, blast: Floats, before: float) -> float:
    """The power of the blast flow by which a plume is multiplied to be in proportion to the coal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shown = np.log(block_means(plumes.sum(axis=1), _BLOCK_S) / block_means(total_kg_s, _BLOCK_S))
        blown = np.log(block_means(blast.mean(axis=1), _BLOCK_S))
    known = np.isfinite(shown + blown)
    if known.sum() < _LEAST_BLOCKS:
        return before
    shown, blown = shown[known] - shown[known].mean(), blown[known] - blown[known].mean()
    slope = blown @ shown / (blown @ blown + 1e-12)
    # Errors last for minutes, so only every tenth block counts as new.
    held = 10 * np.mean((shown - slope * blown) ** 2) / _EXPONENT_SPREAD**2 + 1e-9
    return float(np.clip((held * before - blown @ shown) / (blown @ blown + held), -2, 2))
