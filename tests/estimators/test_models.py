import json

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from estimators import Element, GainModel, InputError, TransferModel
from estimators.models import feedback, from_control, model_from_json, model_to_json, series, to_control
from sensors.sources.model_files import read_model
from tests.support.models import FREQUENCIES, random_model
from tests.support.public_data import shared

seeds = st.integers(0, 10_000)


def assert_same_response(model, system):
    variable = 1j * FREQUENCIES if model.dt is None else np.exp(1j * FREQUENCIES * model.dt)
    np.testing.assert_allclose(model.frequency_response(FREQUENCIES), system(variable).transpose(2, 0, 1), atol=1e-7)


@given(seeds, st.sampled_from([None, 0.3]))
def test_responses_and_connections_agree_with_python_control(seed, dt):
    first, second = random_model(seed, dt), random_model(seed + 1, dt, order=2)
    one, two = to_control(first), to_control(second)
    assert_same_response(from_control(one), one)
    assert_same_response(series(first, second), two * one)
    assert_same_response(feedback(first, second), control.feedback(one, two))
    assert_same_response(feedback(first), control.feedback(one, np.eye(2)))
    np.testing.assert_allclose(first.steady_state_gain(), one.dcgain(), atol=1e-8)


@given(seeds, st.integers(2, 100))
def test_sampling_and_simulation_agree_with_scipy(seed, rows):
    model, random = random_model(seed), np.random.default_rng(seed)
    u, state = random.normal(size=(rows, 2)), random.normal(size=3)
    expected = signal.dlsim(signal.cont2discrete((model.A, model.B, model.C, model.D), 0.2), u, x0=state)[1]
    np.testing.assert_allclose(model.simulate(u, dt=0.2, initial_state=state), expected, atol=1e-9)
    np.testing.assert_allclose(model.to_discrete(0.2).to_continuous().A, model.A, atol=1e-7)


@given(st.floats(0, 9), st.sampled_from([0.5, 1.0, 2.5]))
def test_a_dead_time_is_sampled_exactly(delay, dt):
    model = TransferModel([[Element([3], [7, 1], delay)], [Element([1], [1, 0], 2.0)]])
    time = dt * np.arange(40)
    expected = [3 * (1 - np.exp(-np.maximum(time - delay, 0) / 7)), np.maximum(time - 2, 0)]
    np.testing.assert_allclose(model.step_response(40, dt=dt)[:, :, 0].T, expected, atol=1e-7)
    for form in (model, model.to_discrete(dt)):
        np.testing.assert_allclose(form.steady_state_gain(), [[3], [np.inf]])


def test_dead_times_in_continuous_time_are_close_at_low_frequencies():
    model = TransferModel([[Element([3], [70, 1], 20), Element([1, 2], [30, 1], 5)]])
    low = FREQUENCIES / 10
    np.testing.assert_allclose(model.to_state_space().frequency_response(low), model.frequency_response(low), atol=1e-6)
    back = model.to_discrete(1.0).to_continuous()
    np.testing.assert_allclose(back.frequency_response(low), model.frequency_response(low), rtol=0.03)


def test_signals_are_wired_by_name():
    first = GainModel([[1, 0], [0, 2]], outputs=["a", "b"])
    assert series(first, GainModel([[1, 10]], inputs=["b", "a"])).D.tolist() == [[10, 2]]
    with pytest.raises(InputError, match="cannot feed"):
        series(first, GainModel([[1, 10]], inputs=["b", "c"]))


def test_a_table_is_simulated_by_its_names():
    model = GainModel([[1, 10]], inputs=["fuel", "air"])
    assert model.simulate(pd.DataFrame({"air": [1.0], "fuel": [2.0]})).tolist() == [[12]]


@pytest.mark.parametrize("model", [random_model(0), TransferModel([[Element([1], [5, 1], 2)] * 2])])
@pytest.mark.parametrize(("options", "words"), [({"dt": 0}, "positive"), ({"dt": 1, "initial_state": [0]}, "states")])
def test_mistakes_in_a_simulation(model, options, words):
    with pytest.raises(InputError, match=words):
        model.simulate(np.ones((5, 2)), **options)


def test_the_bilinear_rule_keeps_the_gain_of_a_discrete_model():
    model = random_model(0, dt=0.5)
    np.testing.assert_allclose(model.to_discrete_bilinear(0.2).steady_state_gain(), model.steady_state_gain())


def test_the_papers_models_open_and_are_written_back_unchanged():
    for path in shared("models").glob("*.json"):
        model = read_model(path)
        again = model_from_json(json.loads(json.dumps(model_to_json(model))))
        np.testing.assert_array_equal(again.frequency_response(FREQUENCIES), model.frequency_response(FREQUENCIES))
    gain = read_model(shared("models", "wood-berry.json")).to_discrete(45).steady_state_gain()
    assert (gain * np.linalg.inv(gain).T)[0, 0] == pytest.approx(2.0094, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "reads 1"),
        ({"B": [[1, 2]]}, "shape"),
        ({"A": [[None]]}, "finite numbers"),
        ({"dt": 0}, "positive"),
        ({"inputs": ["a", "b"]}, "1 inputs"),
        ({"gain": [[1]]}, "exactly one"),
        ({"input_offsets": [1]}, "input_offset"),
    ],
)
def test_mistakes_in_a_model_file(change, words):
    content = {
        "format": 1,
        "inputs": ["u"],
        "outputs": ["y"],
        "dt": 1,
        "A": [[0.5]],
        "B": [[1]],
        "C": [[1]],
        "D": [[0]],
    }
    with pytest.raises(InputError, match=words):
        model_from_json(content | change)
