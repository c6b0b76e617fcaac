import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from sensors.signals.alignment import Alignment, learn_alignment
from sensors.signals.samples import EVERY_ROW, Trace, union_of_times


def samples_of(**clocks):
    samples = {tag: Trace(np.array(clock, np.int64), np.array(clock, float)) for tag, clock in clocks.items()}
    every_ns = union_of_times(trace.time_ns for trace in samples.values())
    return samples | {EVERY_ROW: Trace(every_ns, np.zeros(len(every_ns)))}


clocks = st.lists(st.integers(0, 200), min_size=1, unique=True).map(sorted)


@given(clocks, clocks, st.integers(0, 30), st.integers(1, 200))
def test_in_any_pieces_it_equals_a_backward_join_in_pandas(first, second, hold_ns, cut_ns):
    samples = samples_of(a=first, b=second)
    alignment = Alignment(["a", "b"], np.array([hold_ns, hold_ns]), step_ns=1, gap_ns=5, fills_every_row=True)
    state, found = alignment.start(), []
    for start_ns, end_ns in [(0, cut_ns), (cut_ns, 999)]:
        rows, state = alignment.align(
            {tag: trace.between(start_ns, end_ns) for tag, trace in samples.items()}, start_ns, state
        )
        found.append(rows.values)
    expected = pd.DataFrame({"time": samples[EVERY_ROW].time_ns})
    for tag in "ab":
        logged = pd.DataFrame({"time": samples[tag].time_ns, tag: samples[tag].value})
        expected = pd.merge_asof(expected, logged, on="time", tolerance=hold_ns)
    np.testing.assert_array_equal(np.vstack(found), expected[["a", "b"]])


def test_a_slow_tag_is_held_until_overdue_and_a_set_point_for_good():
    healthy = samples_of(fast=range(1000), slow=range(0, 1000, 50), setpoint=[0, 430])
    alignment = learn_alignment(healthy, ["fast", "slow", "setpoint"], 0, [False, False, True], None)
    later = samples_of(fast=[*range(1000, 1010), *range(1011, 9000)], slow=[1000], setpoint=[430, 1010])
    rows, _ = alignment.align(later, 1000, alignment.start())
    np.testing.assert_array_equal(rows.values[[5, 10, 100, -1]], [
        [1005, 1000, 430], [np.nan, 1000, 1010], [1100, 1000, 1010], [8999, np.nan, 1010],
    ])  # fmt: skip
