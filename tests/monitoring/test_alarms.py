import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitoring.alarms.delays import advance_alarms
from monitoring.contract import Condition, Finding, Statement


def one_by_one(conditions, weights, raise_after, clear_after):
    active, elapsed, changes = False, 0, []
    for time, (condition, weight) in enumerate(zip(conditions, weights, strict=True)):
        if condition == (Condition.ABSENT if active else Condition.PRESENT):
            elapsed += weight
            if elapsed >= (clear_after if active else raise_after):
                active, elapsed = not active, 0
                changes.append((time, active))
        elif condition != Condition.UNKNOWN:
            elapsed = 0
    return changes


@given(
    st.lists(st.tuples(st.sampled_from(Condition), st.integers(1, 3), st.integers(1, 6)), min_size=5, max_size=30),
    st.integers(0, 8),
    st.integers(0, 8),
    st.integers(1, 40),
)
def test_batches_equal_a_sample_by_sample_timer(runs, raise_after, clear_after, batch):
    conditions, weights = np.repeat(np.array(runs)[:, :2], np.array(runs)[:, 2], axis=0).T
    pending, found = {}, []
    for start in range(0, len(conditions), batch):
        rows = np.arange(start, min(start + batch, len(conditions)))
        finding = Finding(
            "a", "low", rows, conditions[rows], weights[rows], raise_after, clear_after, lambda _: Statement("")
        )
        pending, changes = advance_alarms(pending, [finding])
        found += [(change.time_ns, change.statement is not None) for change in changes]
    assert found == one_by_one(conditions, weights, raise_after, clear_after)
