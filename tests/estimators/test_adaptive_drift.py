import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from benchmarks.simulators.compressors import simulate_compressor
from estimators.drift.adaptive.events import Policy, Rows
from estimators.drift.adaptive.learning import DAY_NS, learn
from estimators.drift.adaptive.regression import Regression
from estimators.drift.adaptive.screening import screen
from estimators.drift.adaptive.state import State
from estimators.drift.adaptive.watch import watch
from estimators.drift.filters import decaying_sum
from sensors.common.codec import decode, encode

STEP_NS = DAY_NS // 96
POLICY = Policy(1.0, 6 * STEP_NS, 24 * STEP_NS, 2 * DAY_NS)


def rows_of(values, first=0):
    count = len(values)
    no = np.zeros(count, bool)
    return Rows(STEP_NS * (first + np.arange(count)), np.full(count, STEP_NS), np.asarray(values, float), no, no)


def learned(values):
    rows = rows_of(values)
    return learn(rows, screen(rows, STEP_NS, DAY_NS, None), STEP_NS, has_load=True)[0]


@given(st.sets(st.integers(0, 3), max_size=3), st.integers(0, 3))
def test_a_residual_is_that_of_a_ridge_regression_on_the_other_trusted_signals(hidden, signal):
    random = np.random.default_rng(0)
    features = random.normal(size=(200, 12)) @ random.normal(size=(12, 12))
    features -= features.mean(axis=0)
    others = [column for column in range(12) if column % 4 not in {*hidden, signal}]
    target = features[:, signal]
    expected = (
        target - Ridge(200 * 0.3).fit(features[:, others], target).predict(features[:, others]) if others else target
    )
    weights = Regression(features.T @ features / 200, np.full(12, 0.3), 4).weights(np.isin(range(4), list(hidden)))
    np.testing.assert_allclose(features @ weights.residual[:, signal], expected, atol=1e-9)


@given(st.integers(0, 99), st.sampled_from([0.01, 1, 20]))
def test_the_decaying_sum_equals_its_recursion(seed, typical):
    random = np.random.default_rng(seed)
    entering, decay, last = random.normal(size=(300, 2, 3)), random.exponential(typical, (300, 2)), np.ones((2, 3))
    found = decaying_sum(entering.copy(), decay, last)
    for row in range(300):
        last = np.exp(-decay[row])[:, None] * last + entering[row]
        np.testing.assert_allclose(found[row], last, atol=1e-10)


@pytest.mark.parametrize(
    ("shape", "lags", "bends"), [("line", False, False), ("lag", True, False), ("curve", False, True)]
)
def test_lags_and_bends_are_taken_only_where_the_data_has_them(shape, lags, bends):
    random = np.random.default_rng(1)
    load = np.repeat(random.uniform(-1.7, 1.7, 500), 4)
    second = {"line": load, "lag": np.convolve(load, 0.4 * 0.6 ** np.arange(30))[:2000], "curve": load + 0.4 * load**2}
    features = learned(np.column_stack([load, second[shape], -load]) + 0.05 * random.normal(size=(2000, 3))).features
    assert (len(features.lags_ns) > 0, len(features.knots) > 0) == (lags, bends)


def test_what_is_stored_does_not_grow_and_the_state_that_is_given_is_not_changed():
    values = simulate_compressor(5, 150, "15min").to_numpy()
    model = learned(values[: 96 * 14])
    state, sizes = State.first(model), []
    for first in range(96 * 14, len(values), 96 * 17):
        before = encode(state)
        _, model, after = watch(model, state, POLICY, rows_of(values[first : first + 96 * 17], first))
        assert encode(state) == before
        state = decode(State, encode(after))
        sizes.append(len(str(encode(model))) + len(str(before)))
    assert max(sizes[1:]) < 1.05 * sizes[1]


@given(st.integers(0, 9999))
@pytest.mark.slow
def test_any_holes_steps_and_spikes_give_scores_and_alarms_in_order(seed):
    random = np.random.default_rng(seed)
    signals, healthy = random.integers(1, 7), random.choice([35, 200, 1100])
    values = random.normal(size=(healthy + 700, 2)).cumsum(axis=0) ** 2 % 7 @ random.normal(size=(2, signals))
    values += 0.1 * random.standard_t(2, values.shape)
    for _ in range(6):
        first, signal = random.integers(healthy, len(values)), random.integers(signals)
        values[first : first + random.integers(1, 400), signal] += random.choice([np.nan, 20, -1e6, 300])
    values[random.random(values.shape) < 0.03] = np.nan
    model = learned(values[:healthy])
    with np.errstate(all="raise", under="ignore"):
        verdicts, _, _ = watch(model, State.first(model), POLICY, rows_of(values[healthy:], healthy))
    assert (np.isfinite(verdicts.score) == np.isfinite(values[healthy:]).any(axis=1)).all()
    standing = set()
    for event in verdicts.events:
        if event.kind in ("raised", "cleared"):
            assert (event.number in standing) == (event.kind == "cleared")
            standing ^= {event.number}
        assert all(np.isfinite([each.size, each.measured]).all() for each in event.deviations)
