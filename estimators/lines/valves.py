"""How nitrogen valves share the coal among the lines (birk-7, sections 3 and 4).

A line's pull is a constant times 1 - authority x opening, where the opening is equal-percentage in the valve's
position, and acts after a transport delay. The distributor gives each line its pull over the sum of all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from estimators.arrays import Floats, Mask
from estimators.compensation.static import bounded_least_squares
from estimators.errors import InputError
from estimators.lines.scales import block_means

LONGEST_DELAY_S = 60
# The paper found under 0.2, and concluded that its measure could not serve for control.
LEAST_CORRELATION = 0.3
# The best of many valves and delays is a few sigmas by chance alone.
_LEAST_SIGMAS = 5
_LEAST_TRAVEL = 1.0
_BLOCK_S, _BLOCKS_A_MINUTE = 5, 12
# Advice may go this many per cent beyond the positions in the log.
_REACH = 10


@dataclass(frozen=True)
class LineModel:
    """An entry a line. `authority` is the share of its pull that a line loses with the valve wide open.

    `correlation` is between valve and share, NaN where the valve rested. Only `usable` valves are advised.
    """

    rangeability: float
    authority: Floats
    delay_s: Floats
    correlation: Floats
    usable: Mask
    lowest: Floats
    highest: Floats

    def pull(self, valves: Floats) -> Floats:
        return 1 - self.authority * opening(valves, self.rangeability)

    def renewed(self, newer: "LineModel") -> "LineModel":
        """A valve that has rested since keeps what was known of it."""
        parts = {
            name: np.where(np.isnan(newer.correlation), old, getattr(newer, name))
            for name, old in list(vars(self).items())[1:]
        }
        return LineModel(newer.rangeability, **parts)


def opening(valves: Floats, rangeability: float) -> Floats:
    """Of the full opening, for positions in per cent."""
    return np.asarray(rangeability ** (np.clip(valves, 0, 100) / 100 - 1))


def _delayed(column: Floats, delay_s: int) -> Floats:
    return np.r_[np.full(delay_s, np.nan), column[: len(column) - delay_s]]


def _correlation(first: Floats, second: Floats) -> float:
    known = np.isfinite(first + second)
    if known.sum() < 20 or not (np.ptp(first[known]) > 0 and np.ptp(second[known]) > 0):
        return 0.0
    return float(np.corrcoef(first[known], second[known])[0, 1])


def fit_lines(flows: Floats, valves: Floats, rangeability: float) -> LineModel:
    """From a row a second, with flows on any scale and NaN wherever a line is unseen or not running."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.where(flows > 0, flows, np.nan))
    shares, openings = logs - logs.mean(axis=1, keepdims=True), opening(valves, rangeability)
    whole = np.isfinite(shares + valves).all(axis=1)
    if whole.sum() < 3 * LONGEST_DELAY_S:
        raise InputError("The log has under three minutes in which all lines ran and were seen.")
    has_moved, count = valves[whole].std(axis=0) >= _LEAST_TRAVEL, flows.shape[1]
    delays_s = [
        min(range(LONGEST_DELAY_S + 1), key=lambda lag: _correlation(_delayed(openings[:, line], lag), shares[:, line]))
        for line in range(count)
    ]
    late = block_means(
        np.column_stack([_delayed(openings[:, line], lag) for line, lag in enumerate(delays_s)]), _BLOCK_S
    )
    seen = block_means(shares, _BLOCK_S)
    rows = np.isfinite(late + seen).all(axis=1)
    late, seen = late[rows], seen[rows]
    correlation = np.array([_correlation(late[:, line], seen[:, line]) for line in range(count)])
    authority, error = np.zeros(count), np.full(count, np.inf)

    def misses(moved: Floats) -> Floats:
        authority[has_moved] = moved
        miss = seen - np.log(1 - authority * late)
        miss -= miss.mean(axis=1, keepdims=True)
        return np.asarray(miss - miss.mean(axis=0)).ravel()

    if has_moved.any() and len(seen) >= 3 * _BLOCKS_A_MINUTE:
        fit = least_squares(misses, np.full(has_moved.sum(), 0.3), bounds=(-1, 0.99 / late.max(axis=0)[has_moved]))
        miss = misses(fit.x).reshape(-1, count)
        # Neighbouring errors are alike, so their scatter is judged from the means over whole minutes.
        variance = np.maximum(
            _BLOCKS_A_MINUTE * block_means(miss, _BLOCKS_A_MINUTE).var(axis=0, ddof=1), miss.var(axis=0)
        )
        error[has_moved] = np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)) * variance[has_moved])
    usable = has_moved & (correlation <= -LEAST_CORRELATION) & (authority > _LEAST_SIGMAS * error)
    ends = (valves[whole].min(axis=0) - _REACH).clip(0), (valves[whole].max(axis=0) + _REACH).clip(max=100)
    return LineModel(
        rangeability,
        authority * usable,
        np.array(delays_s, float),
        np.where(has_moved, correlation, np.nan),
        usable,
        *ends,
    )


def imbalance(shares: Floats, wanted: Floats) -> float:
    """The RMS of each line's share over its wanted one, less 1."""
    return float(np.sqrt(np.mean((shares / wanted - 1) ** 2)))


def balance(model: LineModel, valves: Floats, shares: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The positions that come nearest to the wanted shares, and the shares that they should give.

    Shares are linear in the factors by which pulls change. Of equally good positions it takes those nearest to today's.
    """
    now, count = model.pull(valves), len(valves)
    low = np.where(model.usable, model.pull(np.maximum(model.highest, valves)).clip(0.05) / now, 1)
    high = np.where(model.usable, model.pull(np.minimum(model.lowest, valves)) / now, 1)
    gain = np.vstack([np.diag(shares / wanted) - shares, 0.05 * np.eye(count)])
    factors = bounded_least_squares(gain, np.r_[np.zeros(count), np.full(count, 0.05)], np.minimum(low, high), high)
    opened = (1 - factors * now) / np.where(model.usable, model.authority, 1)
    positions = np.where(model.usable, 100 * (1 + np.log(opened.clip(1e-9)) / np.log(model.rangeability)), valves)
    positions = np.where(model.usable, positions.round().clip(0, 100), valves)
    pulls = shares * model.pull(positions) / now
    return positions, pulls / pulls.sum()
