from dataclasses import replace

import numpy as np
import pytest

from estimators.compensation.lqg import LqgDesigner
from estimators.compensation.runtime import running_controller
from estimators.compensation.structured_text import structured_text
from tests.estimators.structured_text import FunctionBlock
from tests.support.public_data import shared_model

LOW, HIGH = np.array([-3.0, -4]), np.array([3.0, 4])


@pytest.fixture(params=["pi", "lqg"])
def controller(request):
    designer = LqgDesigner(shared_model("vessel"))
    model = shared_model("vessel-pi").to_state_space() if request.param == "pi" else designer.controller(0.04)
    model = replace(model, inputs=["*) OUT1 := 9; (*", "å\nEND_VAR"])
    return running_controller(model, 1.0, LOW, HIGH, designer.feedforward() if request.param == "lqg" else None)


def test_the_structured_text_moves_as_the_python_controller(controller):
    block, random, valves = (
        FunctionBlock(structured_text(controller, "a test *)")),
        np.random.default_rng(0),
        np.ones(2),
    )
    moves = []
    for row, (setpoints, measured, rates) in enumerate(
        random.normal(size=(300, 3, 2)).cumsum(axis=0) * [[3], [3], [1e-3]]
    ):
        manual = 100 <= row < 130
        signals = {"SP": setpoints, "PV": measured, "VALVE": valves} | (
            {"RATE": rates} if "RATE1" in block.variables else {}
        )
        found = block(
            MANUAL=manual, **{f"{stem}{n + 1}": values[n] for stem, values in signals.items() for n in range(2)}
        )
        moves.append(controller.step(setpoints, measured, valves, manual=manual, rates=rates))
        np.testing.assert_allclose([found["OUT1"], found["OUT2"]], moves[-1], atol=1e-9)
        if manual or not row:
            np.testing.assert_allclose(moves[-1], valves, atol=1e-9)
    assert 0.1 < np.mean((moves == HIGH) | (moves == LOW)) < 0.9


def test_inside_its_limits_it_is_the_linear_controller_and_leaves_manual_without_a_bump(controller):
    errors = np.vstack([np.zeros(2), np.random.default_rng(1).normal(size=(50, 2)) * 0.01])
    moves = [controller.step(np.zeros(2), -error, np.zeros(2)) for error in errors]
    np.testing.assert_allclose(moves, controller.model.simulate(errors), atol=1e-12)
    controller.step(np.zeros(2), np.array([5, 0.2]), np.ones(2), manual=True)
    np.testing.assert_allclose(controller.step(np.zeros(2), np.array([5, 0.2]), np.zeros(2)), 1, atol=0.5)


def test_anti_windup_takes_the_overshoot_out_of_a_long_saturation(controller):
    def overshoot(running):
        plant, state, least = shared_model("vessel").to_discrete(1), np.zeros(2), 0
        for row in range(2500):
            least = min(least, (plant.C @ state)[1])
            state = plant.A @ state + plant.B @ running.step(
                np.array([0, -15 * (row > 0)]), plant.C @ state, np.zeros(2)
            )
        return -15 - least

    assert overshoot(replace(controller)) < overshoot(replace(controller, anti_windup=0 * controller.anti_windup)) / 4
