"""Second by second: each line's flow and share, and whether it runs as it did."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Mask

# Memories in seconds: of a line's recent size, of the total that scales the plumes, and of a line's usual size.
_RECENT_S, _TOTAL_S, _USUAL_S = 40, 300, 1800
# Of a line's usual size: below the first it is out, and above the second it runs.
_OUT, _RUNS = 0.2, 0.45
# Lines stop and start some seconds apart, since their pipes differ in length.
_RESTART_S = 20
_VALVE_SETTLES_S = 180
_VALVE_MOVE = 1.5
FALLEN = 0.75


@dataclass(frozen=True)
class Mean:
    """A running mean that is exact from its first value on. NaN and zero weights leave it as it is."""

    value: Floats
    weight: Floats

    @staticmethod
    def empty(count: int) -> "Mean":
        return Mean(np.zeros(count), np.zeros(count))

    def add(self, values: Floats, chosen: Mask, memory_s: float | Floats) -> "Mean":
        weight = np.minimum(self.weight + chosen, memory_s)
        return Mean(np.where(chosen, self.value + (values - self.value) / np.maximum(weight, 1), self.value), weight)


@dataclass(frozen=True)
class Lines:
    """`recent` and `usual` are sizes while the line runs, and `books` the total flow and the sum of all sizes."""

    recent: Mean
    usual: Mean
    books: Mean
    is_out: Mask
    valves: Floats
    valve_rested_s: Floats
    since_stop_s: int = _RESTART_S

    @staticmethod
    def start(count: int) -> "Lines":
        means = Mean.empty(count), Mean.empty(count), Mean.empty(2)
        return Lines(*means, np.zeros(count, bool), np.full(count, np.nan), np.full(count, float(_VALVE_SETTLES_S)))


@dataclass(frozen=True)
class Verdicts:
    """Of one second, or stacked for many. NaN is unknown, and flags are 1 or 0.

    `kept` is a line's recent size over its usual one, beside the others. `excess` is its recent share over the wanted.
    """

    flow_kg_s: Floats
    share: Floats
    blocked: Floats
    kept: Floats
    excess: Floats
    stopped: Floats


def _median(values: Floats, chosen: Mask) -> float:
    ordered = sorted(values[chosen].tolist())
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2 if ordered else np.nan


def judge_second(
    lines: Lines, sizes: Floats, total_kg_s: float, valves: Floats, wanted: Floats
) -> tuple[Lines, Verdicts]:
    """`sizes` are in proportion to the lines' flows, and NaN where a camera cannot see."""
    is_seen, has_run = np.isfinite(sizes), lines.usual.weight > 0
    # A line that has never run is judged by the others.
    typical = _median(lines.usual.value / wanted, has_run) if has_run.any() else _median(sizes / wanted, sizes > 0)
    relative = sizes / np.where(has_run, lines.usual.value, typical * wanted if typical > 0 else np.inf)
    is_out, runs = relative < _OUT, relative > _RUNS
    # Lines that are out already say nothing on whether the rest have stopped.
    voters = is_seen & ~(lines.is_out & is_out) if lines.since_stop_s else is_seen
    voters = voters if voters.any() else is_seen
    is_stopped = bool(voters.any() and is_out[voters].mean() > 0.7 and runs.sum() <= len(sizes) // 4)
    others_run = 2 * (runs.sum() - runs) >= np.maximum(voters.sum() - voters, 1)
    since_stop_s = 0 if is_stopped else min(lines.since_stop_s + 1, _RESTART_S)
    is_running = since_stop_s >= _RESTART_S
    blocked = np.where(runs, 0, np.where(is_out & others_run & is_running, 1, np.where(is_seen & ~is_out, 0.5, np.nan)))

    moved = ~(np.abs(valves - lines.valves) < _VALVE_MOVE) & np.isfinite(valves)
    rested_s = np.where(moved, 0, np.minimum(lines.valve_rested_s + 1, _VALVE_SETTLES_S))
    counts = is_seen & ~is_out & is_running
    recent = lines.recent.add(sizes, counts, _RECENT_S)
    is_known = counts & (recent.weight >= _RECENT_S / 2)
    ratio = recent.value / np.maximum(lines.usual.value, 1e-300)
    is_settled = is_known & (lines.usual.weight >= _RECENT_S)
    kept = np.where(is_settled, ratio / _median(ratio, is_settled), np.nan)
    # After a move of its own valve a line is expected to change. A fallen line is remembered as it was.
    usual = lines.usual.add(
        sizes,
        counts & ~((kept < FALLEN + 0.1) & (rested_s >= _VALVE_SETTLES_S)),
        np.where(rested_s < _VALVE_SETTLES_S, _RECENT_S, _USUAL_S),
    )
    in_profile = is_known & ~(kept < FALLEN)
    excess = np.where(
        in_profile,
        recent.value / wanted * wanted[in_profile].sum() / max(recent.value[in_profile].sum(), 1e-300) - 1,
        np.nan,
    )

    # A line that is not seen is taken to have kept its place among the others.
    unseen = np.where(lines.is_out, 0, np.where(recent.weight > 0, recent.value, np.nan_to_num(typical) * wanted))
    expected = unseen[is_seen].sum()
    everything = sizes[is_seen].sum() * (1 + unseen[~is_seen].sum() / expected) if expected > 0 else np.nansum(sizes)
    is_booked = is_running and total_kg_s > 0 and everything > 0
    books = lines.books.add(np.array([total_kg_s, everything]), np.full(2, is_booked), _TOTAL_S)
    kg_s = books.value[0] / books.value[1] if books.weight[0] else np.nan
    share = sizes / everything if everything > 0 and not is_stopped else sizes * np.nan
    stopped = np.array(float(is_stopped) if is_seen.any() else np.nan)
    is_out = np.where(is_seen & is_running, blocked == 1, lines.is_out)
    after = Lines(recent, usual, books, is_out, np.where(moved, valves, lines.valves), rested_s, since_stop_s)
    return after, Verdicts(np.where(sizes == 0, 0, sizes * kg_s), share, blocked, kept, excess, stopped)


def rescaled(lines: Lines, factors: Floats) -> Lines:
    """The same history, once the lines' sizes are counted on other scales."""
    recent, usual = (Mean(mean.value * factors, mean.weight) for mean in (lines.recent, lines.usual))
    overall = recent.value.sum() / lines.recent.value.sum() if lines.recent.value.any() else 1
    return replace(lines, recent=recent, usual=usual, books=Mean(lines.books.value * [1, overall], lines.books.weight))
