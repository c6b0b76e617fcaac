"""Tags on different clocks as rows of one table, using only the past. A value is held only while it can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers, Mask
from sensors.signals.samples import EVERY_ROW, NO_SAMPLES, Samples, Trace, union_of_times
from sensors.signals.timebase import EARLIEST_NS, LATEST_NS, SECOND_NS

# A tag that is in this share of the rows is logged in every row, so a blank is a missing value.
_ALWAYS_LOGGED = 0.9


@dataclass
class AlignmentState:
    last_time_ns: Integers
    last_value: Floats
    last_row_ns: int = EARLIEST_NS
    last_tick: int = 0


@dataclass
class Aligned:
    """`values` is NaN where a tag is `bad` or else missing. `span_ns` is the time that each row stands for."""

    time_ns: Integers
    values: Floats
    bad: Mask
    after_gap: Mask
    span_ns: Integers


@dataclass
class Alignment:
    """How a set of tags is logged. There is a row wherever one of them has a sample.

    While all are silent and the source is not, there are rows too, so that the silence can be seen.
    """

    tags: list[str]
    hold_ns: Integers
    step_ns: int
    gap_ns: int
    fills_every_row: bool

    def start(self) -> AlignmentState:
        return AlignmentState(np.full(len(self.tags), EARLIEST_NS), np.full(len(self.tags), np.nan))

    def align(self, samples: Samples, start_ns: int, state: AlignmentState) -> tuple[Aligned, AlignmentState]:
        """Samples before `start_ns` give no row, but may still be held."""
        traces = [samples.get(tag, NO_SAMPLES) for tag in self.tags]
        # Most exports have all tags on one clock, and then no tag needs work of its own.
        clock_ns = traces[0].time_ns
        clock_bytes = clock_ns.tobytes()
        shared = all(trace.time_ns.tobytes() == clock_bytes for trace in traces)
        own_ns = clock_ns if shared else union_of_times(trace.time_ns for trace in traces)
        time_ns, last_tick = self._rows(samples, own_ns, state)
        time_ns = time_ns[time_ns.searchsorted(start_ns) :]
        if shared and len(time_ns) and np.array_equal(clock_ns, time_ns):
            values = np.stack([trace.value for trace in traces], axis=1)
            bad, last_time_ns, last_value = np.isnan(values), np.full(len(traces), time_ns[-1]), values[-1].copy()
        else:
            values, bad, last_time_ns, last_value = self._hold(traces, time_ns, state)
        steps_ns = time_ns - np.maximum(np.r_[state.last_row_ns, time_ns[:-1]], time_ns - self.gap_ns - 1)
        after_gap = steps_ns > self.gap_ns
        aligned = Aligned(time_ns, values, bad, after_gap, np.where(after_gap, self.step_ns, steps_ns))
        last_row_ns = int(time_ns[-1]) if len(time_ns) else state.last_row_ns
        return aligned, AlignmentState(last_time_ns, last_value, last_row_ns, last_tick)

    def _hold(
        self, traces: list[Trace], time_ns: Integers, state: AlignmentState
    ) -> tuple[Floats, Mask, Integers, Floats]:
        """The values and which are bad, and each tag's last time and value."""
        values = np.empty((len(time_ns), len(traces)))
        bad = np.empty(values.shape, bool)
        last_time_ns, last_value = state.last_time_ns.copy(), state.last_value.copy()
        for column, trace in enumerate(traces):
            if np.array_equal(trace.time_ns, time_ns):
                values[:, column], bad[:, column] = trace.value, np.isnan(trace.value)
            else:
                latest = trace.time_ns.searchsorted(time_ns, "right")
                logged_ns = np.r_[last_time_ns[column], trace.time_ns][latest]
                held = np.r_[last_value[column], trace.value][latest]
                values[:, column] = np.where(time_ns - self.hold_ns[column] <= logged_ns, held, np.nan)
                bad[:, column] = np.isnan(held) & (logged_ns != EARLIEST_NS)
            if len(trace):
                last_time_ns[column], last_value[column] = trace.time_ns[-1], trace.value[-1]
        return values, bad, last_time_ns, last_value

    def _rows(self, samples: Samples, own_ns: Integers, state: AlignmentState) -> tuple[Integers, int]:
        source_ns = samples.get(EVERY_ROW, NO_SAMPLES).time_ns
        if self.fills_every_row:
            return union_of_times([own_ns, source_ns]), 0
        latest_own_ns = np.r_[state.last_time_ns.max(), own_ns][own_ns.searchsorted(source_ns, "right")]
        overdue_ns = source_ns[source_ns - self.gap_ns > latest_own_ns]
        ticks = overdue_ns // self.step_ns
        once_a_step = np.diff(ticks, prepend=state.last_tick) != 0
        return union_of_times([own_ns, overdue_ns[once_a_step]]), int(ticks[-1]) if len(ticks) else state.last_tick


def learn_alignment(
    samples: Samples, tags: Sequence[str], start_ns: int, may_rest: Sequence[bool], max_hold_ns: int | None
) -> Alignment:
    """Learn from a typical period. A tag that `may_rest` and is logged on change holds until it changes."""
    clocks = [samples.get(tag, NO_SAMPLES).between(start_ns, LATEST_NS).time_ns for tag in tags]
    own_ns = union_of_times(clocks)
    steps_ns = np.diff(own_ns) if len(own_ns) > 1 else np.array([SECOND_NS])
    # Tags scanned a few milliseconds apart make many short steps; the usual step is the busiest tag's.
    busiest_ns = max(clocks, key=len)
    step_ns = int(np.median(np.diff(busiest_ns) if len(busiest_ns) > 1 else steps_ns))
    hold_ns = []
    for clock_ns, rests in zip(clocks, may_rest, strict=True):
        intervals_ns = np.diff(clock_ns)
        if max_hold_ns is not None:
            hold_ns.append(max_hold_ns)
        elif _has_no_holes(clock_ns, own_ns):
            hold_ns.append(0)
        elif len(intervals_ns) > 3 and np.quantile(intervals_ns, 0.8) < 1.5 * np.quantile(intervals_ns, 0.2):
            hold_ns.append(int(max(2.5 * np.median(intervals_ns), 1.5 * np.quantile(intervals_ns, 0.98))))
        else:
            hold_ns.append(LATEST_NS if rests or len(intervals_ns) < 1 else 5 * int(intervals_ns.max()))
    source_rows = len(samples.get(EVERY_ROW, NO_SAMPLES).between(start_ns, LATEST_NS))
    gap_ns = int(max(3.5 * step_ns, 2 * np.quantile(steps_ns, 0.95)))
    fills = 0 in hold_ns and len(own_ns) >= _ALWAYS_LOGGED * source_rows
    return Alignment(list(tags), np.array(hold_ns, np.int64), step_ns, gap_ns, fills)


def _has_no_holes(clock_ns: Integers, rows_ns: Integers) -> bool:
    """Whether a tag's samples fall on consecutive rows, apart from outages."""
    return len(clock_ns) > 10 and np.mean(np.diff(rows_ns.searchsorted(clock_ns)) == 1) >= _ALWAYS_LOGGED
