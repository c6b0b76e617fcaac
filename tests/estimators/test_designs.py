"""Each compensation method by itself, against its paper."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize

from benchmarks.measurements import compensation_examples as examples
from estimators import Element, InputError, StateSpace, TransferModel
from estimators.compensation import actuators, static
from estimators.compensation.first_order import Sensor, approximate_model, approximate_step_tests, sensor_bound
from estimators.compensation.installed import estimate_pi
from estimators.compensation.lqg import LqgDesigner
from estimators.compensation.single_loops import close_loops, paired_layout
from estimators.compensation.steady_states import find_steady_states, fit_steady_states
from estimators.interaction.closed_loop import ClosedLoop
from tests.support.models import OWENS, honc_log
from tests.support.plants import loops_data
from tests.support.public_data import shared_model

seeds = st.integers(0, 10_000)


def sensed_loop(plant, gain, sensor, setpoint, samples=200):
    state, outputs = np.zeros(plant.order), []
    for _ in range(samples):
        outputs.append(plant.C @ state)
        state = plant.A @ state + plant.B @ gain @ (setpoint - sensor(outputs[-1]))
    return np.array(outputs)


def dead_zone(values, width):
    return values - np.clip(values, -width, width)


def test_owens_example():
    plant, step = OWENS.to_discrete(0.05), np.array([1.0, 0])
    simple = approximate_model(plant)
    np.testing.assert_allclose(simple.b0, [[19.52, -21.00], [-0.50, 20.51]], atol=0.006)
    np.testing.assert_allclose(simple.b1, [[-0.95, -1.92], [-1.10, 0.84]], atol=0.006)
    predicted = simple.predicted_step(0, step, 200)
    bound = sensor_bound([Sensor(1, 1.05 / 0.95), Sensor(dead_zone=0.05)], 0, np.abs(predicted).max())
    assert (round(bound.contraction, 3), bound.error) == (0.105, pytest.approx(0.186, abs=1e-3))

    def sensor(y):
        return np.array([y[0] * (1 + 1.05 * abs(y[0])) / (1 + 0.95 * abs(y[0])), dead_zone(y[1], 0.05)])

    outputs = sensed_loop(plant, simple.controller().gain, sensor, step)
    assert np.abs(outputs - predicted).max() == pytest.approx(0.067, abs=1e-3)


@given(seeds, st.floats(0, 0.6))
def test_owens_bound_holds_on_random_plants(seed, pole):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(4, 4)) - 3 * np.diag([0, 0, 1, 1]), np.eye(4, 2) + 0.3 * random.normal(size=(4, 2))
    plant, step = StateSpace(a, b, np.eye(2, 4), np.zeros((2, 2))).to_discrete(0.005), random.uniform(-1, 1, 2)
    try:
        simple = approximate_model(plant)
    except InputError:
        assume(False)
    bend, width, quantum = random.uniform(0, [0.3, 0.05, 0.05])
    predicted, gain = simple.predicted_step(pole, step, 200), simple.controller(pole).gain

    def sensor(y):
        return quantum * np.round((dead_zone(y, width) + bend * np.sin(3 * dead_zone(y, width)) / 3) / quantum)

    bound = sensor_bound([Sensor(1 - bend, 1 + bend, width, quantum)] * 2, pole, np.abs(predicted).max())
    linear_error = np.abs(sensed_loop(plant, gain, lambda y: y, step) - predicted).max()
    assert np.abs(sensed_loop(plant, gain, sensor, step) - predicted).max() <= bound.error + linear_error


def test_owens_from_step_tests_and_his_conditions():
    plant = TransferModel(
        [[Element([k], [lag, 1]) for k, lag in row] for row in [[(2, 20), (1, 30)], [(-1, 25), (3, 15)]]]
    )
    u = np.repeat([[0, 0], [1, 0], [0, 0], [0, 2], [1, 0]], 300, axis=0).astype(float)
    y = plant.simulate(u, dt=1) + 0.003 * np.random.default_rng(0).normal(size=u.shape)
    found, exact = approximate_step_tests(u, y, 1.0), approximate_model(plant.to_discrete(1))
    np.testing.assert_allclose(found.b0, exact.b0, rtol=0.1)
    np.testing.assert_allclose(found.b1, exact.b1, rtol=0.02)
    with pytest.raises(InputError, match="too few step tests"):
        approximate_step_tests(u[:900], y[:900], 1.0)
    with pytest.raises(InputError, match="unstable zero"):
        approximate_model(TransferModel([[Element([-1, 1], [1, 3, 2])]]).to_state_space())


@pytest.mark.slow
def test_ringwoods_example_with_true_and_with_learned_actuators():
    assert examples.ringwood_peak(5, None) == pytest.approx(9.7, abs=0.1)
    assert examples.ringwood_peak(5, 3) == pytest.approx(0.9, abs=0.1)
    assert (round(examples.ringwood_peak(20, None)), round(examples.ringwood_peak(20, 3))) == (37, 11)
    demands, positions = examples.actuator_log(examples.RINGWOOD)
    learned = [actuators.learn_actuator(demands[:, i], positions[:, i], 0.1) for i in range(2)]
    for found, true in zip(learned, examples.RINGWOOD, strict=True):
        assert found.speed == pytest.approx(true.speed, rel=0.05)
        assert (found.dead_zone, found.backlash) == pytest.approx((true.dead_zone, true.backlash), abs=0.2)
    assert examples.ringwood_peak(5, 3, learned) < 1.2
    assert actuators.mismatched(learned, np.ones(2))
    assert not actuators.mismatched([learned[0], examples.RINGWOOD[0]], np.ones(2))
    with pytest.raises(InputError, match="never seen travelling"):
        actuators.learn_actuator(demands[:, 0], 0 * demands[:, 0], 0.1)


def test_the_boiler_and_the_mill_are_decoupled_in_the_transient_too():
    plain, matched = (
        actuators.peak_interaction(examples.BOILER_GAIN, examples.BOILER, np.full(2, 10), s) for s in (None, 5)
    )
    assert matched < plain / 5
    gain = examples.mill_gain()
    mixing, front = static.svd_decoupler(gain)
    np.testing.assert_allclose(front @ gain @ mixing, np.eye(4), atol=1e-12)
    plain, matched = (actuators.peak_interaction(front @ gain, examples.MILL, np.full(4, 60), s) for s in (None, 10))
    assert matched < plain / 2


@given(seeds, st.booleans())
def test_taos_loop_settles_at_the_least_squares_solution(seed, limited):
    random = np.random.default_rng(seed)
    gain, target, upset = (
        np.eye(5, 2) * 3 + random.normal(size=(5, 2)) / 2,
        random.normal(size=5) * 4,
        random.normal(size=5),
    )
    weights, high = random.uniform(0.5, 3, 5), np.full(2, 0.4 if limited else np.inf)
    front, u, y = static.least_squares_front(gain, weights), np.zeros(2), np.zeros(5)
    for _ in range(250):
        setpoints = static.reachable_setpoints(gain, target, y - gain @ u, -high, high, weights) if limited else target
        u = np.clip(u + 0.2 * front @ (setpoints - y), -high, high)
        y += 0.5 * (gain @ u + upset - y)
    best = optimize.minimize(
        lambda v: weights @ (target - gain @ v - upset) ** 2, [0, 0], bounds=[(-high[0], high[0])] * 2, tol=1e-14
    )
    np.testing.assert_allclose(u, best.x, atol=1e-4)


@given(seeds)
def test_honcs_compensator_is_the_solution_of_his_equation_5(seed):
    random = np.random.default_rng(seed)
    gain, weights = random.normal(size=(3, 4)), random.uniform(0.2, 5, 4)
    offset, wanted, preferred = random.normal(size=3), random.normal(size=3), random.normal(size=4)
    u = static.static_compensator(gain, offset, preferred, weights).inputs_for(wanted)
    system = np.block([[np.diag(weights), gain.T / 2], [gain, np.zeros((3, 3))]])
    np.testing.assert_allclose(u, np.linalg.solve(system, np.r_[weights * preferred, wanted - offset])[:4], atol=1e-8)
    np.testing.assert_allclose(gain @ u + offset, wanted, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_honcs_gain_from_a_noisy_log(seed):
    gain, u, y = honc_log(seed)
    fit = fit_steady_states(*find_steady_states(u, y))
    matrix = static.static_compensator(fit.gain, fit.offset, u.mean(axis=0)).matrix
    np.testing.assert_allclose(gain @ matrix, np.eye(3), atol=0.03)
    with pytest.raises(InputError, match="too few steady states"):
        fit_steady_states(*find_steady_states(u[:1000], y[:1000]))


@pytest.mark.parametrize("peak", [1.3, 1.6, 2.0])
def test_sequential_loop_closing_keeps_the_stated_peak(peak):
    plant = shared_model("wood-berry")
    loop = ClosedLoop(plant, close_loops(plant, paired_layout(plant, [(0, 0), (1, 1)]), peak).controller(plant))
    assert loop.stable
    assert 1 + (peak - 1) / 2 < loop.sensitivities.unit_free_peak < 1.01 * peak


@pytest.mark.parametrize("dt", [None, 2.0])
def test_lqg_follows_a_ramp_with_no_error_and_its_feedforward_alone_nearly_does(dt):
    plant = shared_model("vessel")
    plant = plant.to_discrete(dt) if dt else plant
    designer, ramp = LqgDesigner(plant), np.outer(np.arange(1500.0) * 2, [0, -0.1])
    tracking = ClosedLoop(plant, designer.controller(0.05)).tracking
    outputs = tracking.simulate(ramp + (0 if dt else ramp[1] / 2), dt=2)
    np.testing.assert_allclose(outputs[-1], ramp[-1], atol=0.02)
    forward = designer.feedforward()
    moves = (ramp + (0 if dt else ramp[1] / 2)) @ forward.setpoint.T + forward.rate @ [0, -0.1]
    np.testing.assert_allclose(plant.simulate(moves, dt=2)[-1], ramp[-1], atol=0.5)


@pytest.mark.slow
def test_lqg_from_an_identified_model_halves_the_vessels_deviations():
    before, after = examples.vessel_deviations(shared_model("vessel"), shared_model("vessel-pi"))
    assert (after < before / 2).all()


def test_todays_pi_is_read_from_a_rounded_log():
    data = loops_data([0.5], 2000).round(2)
    gains, late, explained = estimate_pi(*(data[tag].to_numpy() for tag in ("LOAD.SP", "LOAD.PV", "FUEL.OP")))
    proportional = 0.6 / 1.5 * 8 / (2.5 * 3.5)
    assert (late, explained) == (0, pytest.approx(1, abs=0.01))
    assert gains == pytest.approx([proportional, proportional / 8], rel=0.03)
