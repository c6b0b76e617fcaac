import numpy as np

from estimators.freezes import frozen_stretches


def test_a_rest_is_frozen_only_beside_the_signals_usual_rests():
    values = np.random.default_rng(0).normal(size=1000)
    assert frozen_stretches(np.repeat(values, 50)).tolist() == []
    values[100:150], values[970:] = values[100], values[970]
    assert frozen_stretches(values).tolist() == [[100, 150], [970, 1000]]


def test_a_signal_that_seldom_changes_may_rest():
    assert frozen_stretches(np.repeat([0.0, 1, 2, 3], [1, 1, 1, 5000])).tolist() == []
