from dataclasses import replace

import control
import numpy as np
import pytest

from benchmarks.measurements import compensation_examples as examples
from benchmarks.measurements.suggestion_chain import trial
from estimators import Element, GainModel, InputError, TransferModel
from estimators.compensation import optimiser
from estimators.compensation.case import Case
from estimators.compensation.layout import Branch
from estimators.compensation.merit import Merit
from estimators.compensation.proof import Prover
from estimators.compensation.single_loops import close_loops, paired_layout
from estimators.compensation.suggest import suggest
from estimators.compensation.wishes import Wishes
from estimators.interaction.closed_loop import ClosedLoop
from estimators.models import to_control
from estimators.models.knowledge import Knowledge
from tests.support.models import OWENS
from tests.support.public_data import shared_model


def lags(gains, seconds=10.0, delay=2.0):
    return TransferModel([[Element([gain], [seconds, 1], delay) for gain in row] for row in gains])


def pi_loops(gains, reset_s=10.0):
    rows = [[Element([gain * reset_s, gain], [reset_s, 0]) for gain in row] for row in gains]
    return TransferModel(rows, inputs=["y1", "y2"], outputs=["u1", "u2"])


def h2_array(plant, controller):
    loop = control.feedback(control.ss(*control.ssdata(plant)) * control.ss(*control.ssdata(controller)), np.eye(2))
    assert (loop.poles().real < 0).all()
    return np.array([[control.norm(loop[row, column], 2) for column in range(2)] for row in range(2)])


def test_the_vessels_first_suggestion_beats_the_thesis_also_with_a_stronger_valve():
    plant, pi = shared_model("vessel"), shared_model("vessel-pi")
    offer = suggest(plant, pi).offers[0]
    assert offer.before.keys() == offer.after.keys()
    for strength, cut in [(1, 10), (1.05, 5)]:
        real = to_control(replace(plant, B=plant.B * [strength, 1]))
        before, after = (h2_array(real, to_control(k)) for k in (pi, offer.candidate.controller))
        assert after[0, 1] < before[0, 1] / cut
        assert (np.diag(after) > 0.7 * np.diag(before)).all()


def test_the_triangular_compensator_finds_the_checked_ratio():
    advice = suggest(shared_model("vessel"), shared_model("vessel-pi"), Wishes(design="triangular", valve_gain=1.1))
    (branch,) = advice.offers[0].candidate.settings["branches"]
    assert (branch["from"], branch["to"], branch["gain"]) == ("fcv", "pcv", pytest.approx(0.986, abs=0.05))


def test_loops_that_do_not_interact_are_left_as_they_are():
    advice = suggest(lags([[2, 0], [0.01, -1]]))
    assert not advice.offers
    assert advice.verdict.startswith("Leave it as it is")


def test_owens_unstable_plant_needs_no_controller_to_compare_with():
    offer = suggest(OWENS, None, Wishes(design="first_order")).offers[0]
    assert ClosedLoop(OWENS, offer.candidate.controller).stable
    assert offer.after["interaction"] < offer.before["interaction"] / 2


def test_a_wrong_pairing_is_mended():
    advice = suggest(lags([[0.3, 2], [-1.5, 0.2]]), pi_loops([[0.03, 0], [0, 0.03]], 40), Wishes(design="re_pairing"))
    assert advice.offers[0].why.startswith("Pair y1 with u2, y2 with u1")


def test_a_ringing_loop_is_detuned_and_a_stated_peak_is_kept():
    plant, ringing = lags([[1, 0], [0, 1]]), pi_loops([[6, 0], [0, 2]])
    offer = suggest(plant, ringing).offers[0]
    assert (offer.candidate.kind, offer.before["sensitivity_peak"] > 4) == ("retuning", True)
    offer = suggest(plant, pi_loops([[2.4, 0], [0, 2.4]]), Wishes(design="retuning", peak=1.25)).offers[0]
    assert ClosedLoop(plant, offer.candidate.controller).sensitivities.unit_free_peak < 1.28


def test_the_advice_does_not_depend_on_the_outputs_units():
    gains = np.array([[1, 0.7], [-0.5, 1]])
    first, second = (
        suggest(lags(gains * units), None, Wishes(design="sparse")).offers[0] for units in (1, [[1e4], [1e-2]])
    )
    assert second.proof.gain == pytest.approx(first.proof.gain, abs=0.02)


@pytest.mark.slow
def test_plants_that_are_not_square_or_not_of_full_rank_get_their_own_designs():
    tall = np.array([[1, 0.2], [0.7, 0.6], [0.1, 1]])
    offer = suggest(lags(tall)).offers[0]
    settled = ClosedLoop(lags(tall), offer.candidate.controller).tracking.steady_state_gain()
    assert offer.candidate.kind == "least_squares"
    np.testing.assert_allclose(settled, tall @ np.linalg.pinv(tall), atol=1e-8)
    offer = suggest(lags(tall.T), None, Wishes(design="static_compensator")).offers[0]
    np.testing.assert_allclose(tall.T @ offer.candidate.settings["compensator"], np.eye(2), atol=1e-12)
    offer = suggest(GainModel(examples.mill_gain()), None, Wishes(design="svd_decoupling")).offers[0]
    assert "singular" in offer.why
    assert len(offer.candidate.settings["loops"]) == 4


def test_an_inverse_that_wins_only_on_the_exact_model_fails_the_proof():
    gain = np.array([[0.878, -0.864], [1.082, -1.096]])
    plant = lags(gain, 75, 1)
    case = Case(Knowledge(plant), ClosedLoop(plant, pi_loops([[5, 0], [0, -5]], 75)), Wishes(valve_gain=100), False)
    inverse = ClosedLoop(plant, pi_loops(10 * np.linalg.inv(gain), 75)).controller.to_state_space()
    merit = Merit(case)
    assert merit.metrics(case.under(inverse))["interaction"] < 1e-9
    with pytest.raises(InputError, match="uncertainty"):
        Prover(merit).prove(inverse, -np.inf)


def test_bad_input_and_poor_trust():
    plant, pi = lags([[1, 0.7], [-0.5, 1]]), pi_loops([[0.5, 0], [0, 0.5]])
    advice = suggest(Knowledge(plant, "poor"), pi)
    assert not advice.offers
    assert "step each set-point" in advice.verdict
    for arguments, words in [
        ((plant, pi_loops([[-1, 0], [0, 1]])), "does not stabilise"),
        ((lags([[1, 2], [2, 4]]), None, Wishes(design="static_decoupling")), "singular"),
        ((plant, pi, Wishes(limits={"u1": (10, 90)})), "limits cannot be met"),
        ((plant, pi, Wishes(rates={"u3": 1})), "u3"),
    ]:
        with pytest.raises(InputError, match=words):
            suggest(*arguments)
    tight = suggest(plant, pi, Wishes(design="static_decoupling", limits={"u1": (-0.1, 0.1)}, steps={"y1": 1}))
    assert not tight.offers
    assert "u1 would move by" in tight.verdict


def test_the_gradient_equals_finite_differences():
    plant = shared_model("wood-berry")
    layout = close_loops(plant, paired_layout(plant, [(0, 0), (1, 1)]), 2.0)
    merit = Merit(Case(Knowledge(plant), ClosedLoop(plant, layout.controller(plant)), Wishes(valve_gain=1), False))
    numbers = optimiser._Numbers(merit, replace(layout, branches=(Branch(0, 1, 0.3, 0.2, 200.0), Branch(1, 0, 0.1))))
    vector, scalings = np.linspace(-1, 1, 8), merit.peak_scalings(merit.case.before)

    def cost(at):
        return merit.penalised(numbers.loop(numbers.layout(at)), scalings)

    differences = [(cost(vector + step)[0] - cost(vector - step)[0]) / 2e-6 for step in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(numbers.gradient(numbers.layout(vector), cost(vector)[1]), differences, rtol=1e-4)


@pytest.mark.parametrize("seed", [300, 302])
@pytest.mark.slow
def test_from_a_closed_loop_log_to_a_suggestion_that_holds_on_the_true_plant(seed):
    outcome = trial(seed)
    assert all(outcome["stable"])
    assert outcome["kept"][0]
