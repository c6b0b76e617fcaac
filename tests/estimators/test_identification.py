import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from benchmarks.measurements import identification_accuracy as accuracy
from benchmarks.simulators import plants
from estimators import InputError, identify
from estimators.identification import lagged
from estimators.identification.records import prepare_records
from tests.support.models import FREQUENCIES, open_loop, random_model
from tests.support.plants import boiler, loops_data
from tests.support.public_data import shared


@given(st.lists(st.integers(60, 700), min_size=1, max_size=3), st.integers(1, 12), st.booleans(), st.integers(50, 600))
def test_the_compressed_data_equals_the_hankel_matrix(lengths, lags, dependent, chunk_rows):
    random = np.random.default_rng(lags)
    u = [random.normal(5, 2, (length, 2)) for length in lengths]
    records, _ = prepare_records(u, [own[:, 0] if dependent else random.normal(size=len(own)) for own in u], 1.0)
    hankel = np.vstack([sliding_window_view(records.scaled(s).ravel(), 3 * lags)[::3] for s in records.stretches])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lagged, "CHUNK_ROWS", chunk_rows)
        data = lagged.compress(records, lags)
    assert data.used_qr == dependent
    np.testing.assert_allclose(data.mean, hankel.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(data.root.T @ data.root, np.cov(hankel.T, bias=True), atol=1e-11)


@pytest.mark.parametrize("method", ["n4sid", "moesp", "cva", "pbsid", "laguerre"])
def test_every_method_recovers_a_noise_free_plant_in_any_units(method):
    truth = random_model(4, dt=0.5)
    truth.D[:] *= method != "pbsid"
    u, units = np.random.default_rng(0).normal(size=(2000, 2)), np.array([1e5, 1e-3])
    result = identify(u + 7, (truth.simulate(u) + 3) * units, 0.5, order=3, horizon=6, method=method, refine=False)
    assert result.model.A.shape == (3, 3)
    found = result.model.frequency_response(FREQUENCIES) / units[:, None]
    np.testing.assert_allclose(
        found, truth.frequency_response(FREQUENCIES), atol=2e-3 if method == "laguerre" else 1e-5
    )
    np.testing.assert_allclose(result.model.simulate(u + 7)[-1] / units, truth.simulate(u)[-1] + 3, atol=0.01)
    assert result.fit_percent.min() > 99


@pytest.mark.parametrize("order", [1, 8])
def test_the_order_asked_for_is_the_order_given(order):
    _, u, y = open_loop(rows=600)
    assert identify(u, y, 1.0, order=order).model.A.shape == (order, order)


@pytest.mark.slow
def test_gaps_bad_values_and_freezes_are_not_fitted():
    plant, u, y = open_loop(rows=3000)
    index = pd.date_range("2026-01-01", periods=3000, freq="2s")
    u, y = pd.DataFrame(u, index, ["fuel", "air"]), pd.DataFrame(y, index, ["heat", "O2"])
    y.iloc[500:800, 0], u.iloc[1200:1210, 1] = y.iloc[500, 0], np.nan
    result = identify(u.drop(index[2000:2100]), y.drop(index[2000:2100]), dt=2.0)
    assert (result.trust, result.model.inputs, result.model.dt) == ("good", ("fuel", "air"), 2.0)
    assert "299 frozen. 4 stretch" in result.warnings[-1]
    np.testing.assert_allclose(result.model.steady_state_gain(), plant.gain, rtol=0.06)
    first = result.model.simulate(u[:100], initial_state=result.initial_states[0])
    np.testing.assert_allclose(first, y[:100], atol=0.3)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_wood_berry_under_feedback_in_separate_records(seed):
    found = accuracy.closed_loop_errors(seed)
    assert (found.no_options < 0.1, found.trust) == (True, "good")


@pytest.mark.parametrize("seed", [0, 2, 12])
@pytest.mark.slow
def test_a_drift_in_a_short_log_is_not_taken_for_a_slow_mode(seed):
    log = loops_data([0.6], 1500, seed)
    result = identify(log[["FUEL.OP", "AIR.OP"]], log[["LOAD.PV", "O2.PV"]], 1.0)
    np.testing.assert_allclose(result.model.steady_state_gain(), boiler(0.6).gain, atol=0.1)


def test_a_closed_loop_with_no_excitation_is_not_mistaken_for_its_controller(monkeypatch):
    monkeypatch.setattr(plants, "random_steps", lambda random, rows, columns, hold: np.zeros((rows, columns)))
    result = identify(*plants.closed_loop_log(plants.wood_berry(), np.random.default_rng(0), 2000, 0.3), dt=60.0)
    assert result.trust == "poor"
    assert "Step the set-points" in result.warnings[0]


def test_a_single_step_gives_a_model_that_is_called_untested():
    u = np.repeat([0.0, 1], [100, 300])
    result = identify(
        u, signal.lfilter([0, 0, 0.1], [1, -0.95], u) + np.random.default_rng(0).normal(0, 0.02, 400), 1.0
    )
    assert result.model.steady_state_gain()[0, 0] == pytest.approx(2, rel=0.02)
    assert (result.trust, "untested" in result.warnings[0]) == ("doubtful", True)


def test_an_unstable_plant_under_feedback():
    random = np.random.default_rng(0)
    setpoint, noise = plants.random_steps(random, 3000, 1, 20)[:, 0], random.normal(0, 0.02, 3000)
    u, y, state = np.zeros(3000), np.zeros(3000), 0.0
    for row in range(3000):
        y[row] = state + noise[row]
        u[row] = 2 * (setpoint[row] - y[row])
        state = 1.05 * state + 0.1 * u[row]
    result = identify(u, y, 1.0)
    assert np.abs(result.model.poles()).max() == pytest.approx(1.05, abs=0.01)
    assert result.trust == "doubtful"


@pytest.mark.parametrize("seed", [1, 2, 6])
def test_an_integrating_plant_and_the_input_that_balances_it(seed):
    random = np.random.default_rng(seed)
    u = 30 + plants.random_steps(random, 3000, 1, 30)
    y = 500 + signal.lfilter([0, 0, 0, 0.05], [1, -1], u - 30.2, axis=0) + random.normal(0, 0.05, u.shape)
    result = identify(u, y, 1.0)
    assert result.model.step_response(103)[-1, 0, 0] == pytest.approx(5, rel=0.02)
    assert result.model.input_offset[0] == pytest.approx(30.2, abs=0.02)
    assert y.min() < result.model.output_offset[0] < y.max()
    assert result.to_json()["evidence"]["steady_state_gain"] == [[None]]
    assert result.trust == "good"


def test_a_long_dead_time_and_a_noise_free_step_test():
    u = np.repeat([0.0, 1, 0, -1, 0.5], 400)
    y = signal.lfilter(np.r_[np.zeros(90), 0.04], [1, -0.98], u)
    result = identify(u, y, 1.0)
    np.testing.assert_allclose(result.model.step_response(400)[:, 0, 0], y[400:800], atol=1e-3)


@pytest.mark.parametrize(
    ("case", "word"),
    [("short", "short"), ("together", "together"), ("sine", "sine"), ("still", "never moves"), ("noise", "constant")],
)
@pytest.mark.parametrize("options", [{}, {"order": 2, "horizon": 5, "method": "n4sid", "refine": False}])
@pytest.mark.slow
def test_data_that_cannot_give_a_good_model_says_why(case, word, options):
    random = np.random.default_rng(2)
    u = plants.random_steps(random, 110 if case == "short" else 800, 2, 10)
    u[:, 1] = {"together": 2 * u[:, 0], "sine": np.sin(0.2 * np.arange(len(u))), "still": 3.0}.get(case, u[:, 1])
    y = signal.lfilter([0, 0.2], [1, -0.8], u.sum(axis=1)) * (case != "noise") + random.normal(0, 0.05, len(u))
    result = identify(u, y, 1.0, **options)
    assert result.trust != "good"
    assert word in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (30, {}, "at least 50"),
        (500, {"dt": 0}, "dt"),
        (500, {"method": "n4sd"}, 'Did you mean "n4sid"'),
        (500, {"horizon": 10**6}, "limit"),
        (500, {"order": 50, "horizon": 5}, "horizon of at least"),
        (100, {"order": 90}, "at most"),
    ],
)
def test_refusals(rows, options, words):
    _, u, y = open_loop(rows=rows)
    with pytest.raises(InputError, match=words):
        identify(u, y, **{"dt": 1.0} | options)
    with pytest.raises(InputError, match="No input moves"):
        identify(np.ones(500), np.arange(500.0), 1.0)


def test_tables_that_would_be_misread_are_refused():
    _, u, y = open_loop(rows=300)
    index = pd.date_range("2026-01-01", periods=301, freq="1s")
    with pytest.raises(InputError, match="different times"):
        identify(pd.DataFrame(u, index[:-1]), pd.DataFrame(y, index[1:]), 1.0)
    with pytest.raises(InputError, match="name of its own"):
        identify(pd.DataFrame(u, columns=["valve", "valve"]), y, 1.0)


def test_a_gap_in_the_times_of_the_inputs_alone_splits_the_record():
    _, u, y = open_loop(rows=300)
    index = pd.date_range("2026-01-01", periods=310, freq="1s").delete(slice(100, 110))
    records, _ = prepare_records(pd.DataFrame(u, index), y, 1.0)
    assert [len(stretch) for stretch in records.stretches] == [100, 200]


def test_a_level_in_per_cent_is_refused():
    _, u, y = open_loop(rows=300)
    with pytest.raises(InputError, match="between 0 and 1"):
        identify(u, y, 1.0, order=2, horizon=5, method="n4sid", refine=False).gain_interval(90)


@pytest.mark.slow
def test_intervals_hold_the_truth_most_of_the_time():
    assert np.concatenate([accuracy.covered(seed)[1] for seed in range(1000, 1016)]).mean() > 0.75


@pytest.mark.slow
def test_a_caster_under_feedback_with_no_set_point_moves_is_not_good():
    data = pd.read_csv(shared("data", "identification", "baosteel_caster_mould_level.csv"))[:12_000]
    result = identify(data[["StopperPosition", "CastSpeed"]], data["MoldLevel"], 1.0)
    assert result.trust != "good"
    assert "brief event" in " ".join(result.warnings)


@pytest.mark.slow
def test_measured_data():
    shared("data", "identification")
    assert accuracy.public_fit("daisy_hairdryer")[0] > 85
    assert accuracy.public_fit("tclab_2x2_closed_loop")[0] > 85
    fit, about = accuracy.public_fit("daisy_dryer2")
    assert fit > 0 or about.startswith("poor")
