import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

from estimators.drift.detector import learn_detector
from estimators.drift.relations import Relations, moments
from tests.support.plants import unit_data


@given(st.sets(st.integers(1, 4), max_size=3))
def test_residuals_equal_a_regression_on_the_columns_that_are_known(lost):
    random = np.random.default_rng(0)
    data = random.normal(size=(300, 5)) @ random.normal(size=(5, 5))
    mean, covariance = moments(data)
    rows = data.copy()
    rows[:, list(lost)] = np.nan
    known = data[:, [column for column in range(1, 5) if column not in lost]]
    expected = data[:, 0] - LinearRegression().fit(known, data[:, 0]).predict(known)
    found, _ = Relations(5, mean, np.linalg.inv(covariance)).residuals(rows)
    np.testing.assert_allclose(found[:, 0], expected / expected.std(ddof=1), atol=1e-8)


def scores_of(data, healthy_rows=600):
    detector = learn_detector(data[:healthy_rows], np.zeros(healthy_rows, bool))
    later = data[healthy_rows:]
    return detector.score(later, np.zeros(len(later), bool), detector.start())[0]


def with_wander(seed):
    walk = np.cumsum(np.random.default_rng(seed + 100).normal(size=12_000))
    return np.column_stack([unit_data(12_000, seed), walk])


@pytest.mark.parametrize("seed", range(5))
def test_wander_is_no_fault_and_a_lasting_fault_is_not_learned_away(seed):
    data = with_wander(seed)
    assert np.mean(scores_of(data).score > 1) < 0.01
    data[2000:, 1] += 0.8
    scores = scores_of(data)
    assert np.mean(scores.score[-2000:] > 1) > 0.99
    assert [(cause.signal, cause.kind) for cause in scores.causes(5000)] == [(1, "relation")]


@pytest.mark.parametrize("change", ["shift", "spread"])
def test_the_score_gathers_weak_lasting_evidence(change):
    data = unit_data(4000, seed=3).to_numpy(copy=True)
    threshold = np.quantile(scores_of(data).score, 0.99)
    data[2000:, 1] += 0.15 if change == "shift" else np.random.default_rng(9).normal(0, 0.2, 2000)
    assert np.mean(scores_of(data).score[1500:] > threshold) > 0.8


@pytest.mark.parametrize("lost", [[0], [0, 2, 3]])
def test_losing_signals_is_no_fault(lost):
    data = with_wander(0)
    data[3000:6000, lost] = np.nan
    score = scores_of(data).score
    assert not np.isnan(score).any()
    assert np.mean(score > 1) < 0.005
    assert (score[5400:5430] > 1).sum() < 2
