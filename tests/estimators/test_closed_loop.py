import control
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks.measurements.structure_accuracy import trial
from benchmarks.simulators.loops import coupled_plant, loop_log
from estimators import Element, InputError, TransferModel
from estimators.interaction.closed_loop import ClosedLoop, interaction_matrix
from estimators.interaction.logged_structure import structure_from_log
from estimators.interaction.loop_analysis import analyse_loop
from estimators.interaction.structure import structure_arrays
from estimators.models import to_control
from tests.support.plants import loops_data
from tests.support.public_data import shared_model

SWAPPED = {"inputs": ["y1", "y2"], "outputs": ["u1", "u2"]}
EXAMPLE = TransferModel(
    [[Element([2], [1, 3, 2]), Element([-2], [1, 1])], [Element([0.75], [1, 2, 1]), Element([6], [1, 5, 6])]]
)


def example_controller(rows):
    return TransferModel([[Element(num, [1, 4, 0]) for num in row] for row in rows], **SWAPPED)


SINGLE = example_controller([[[4.5, 13.5, 9], [0]], [[0], [1.5, 7.5, 9]]])
DECOUPLED = example_controller([[[1.8, 5.4, 3.6], [1.2, 6, 7.2]], [[-1.35, -4.05, -2.7], [0.6, 3, 3.6]]])


def vessel_log(seed=0, rows=20_000, sizes=(10, 10)):
    random, plant = np.random.default_rng(seed), shared_model("vessel")
    loop = ClosedLoop(plant.to_discrete(1), shared_model("vessel-pi")).tracking
    setpoints = random.uniform(-1, 1, (rows, 2))[np.cumsum(random.random((rows, 2)) < 1 / 700, axis=0), [0, 1]] * sizes
    noise = random.normal(size=(rows, 2)) * [0.3, 0.1] + signal.lfilter(
        [0.02], [1, -0.999], random.normal(size=(rows, 2)), axis=0
    )
    outputs = loop.simulate(setpoints - noise) + noise
    return pd.DataFrame(setpoints + 500, columns=["p.sp", "m.sp"]), pd.DataFrame(outputs + 500, columns=plant.outputs)


def test_the_vessels_structure_arrays_have_their_checked_digits():
    loop = ClosedLoop(shared_model("vessel"), shared_model("vessel-pi"))
    arrays = structure_arrays(loop)
    # Adaptive quadrature up to infinity gives 8.40647. The thesis prints 8.4029.
    np.testing.assert_allclose(arrays.delta, [[0, 8.40647], [0.0003, 0]], rtol=1e-4, atol=5e-5)
    assert (arrays.array.round(4)[:, 0].tolist(), round(arrays.array[0, 1], 3)) == ([0.0028, 0.0001], 8.016)
    assert round(arrays.kappa, 4) == 0.0041
    # The thesis prints this weight with unstable poles. Its magnitude counts.
    printed = Element(0.032 * np.poly([0, 0, -0.057, -0.017]), np.poly([-0.195, 0.1, 0.1, 0.01, 0.01, -0.005]))
    weighted = structure_arrays(loop, weight=TransferModel([[printed]]))
    assert (round(weighted.delta[0, 1], 3), round(weighted.array[0, 1], 3)) == (7.152, 7.410)


def test_the_thesis_example_reaches_its_conclusions():
    frequencies = np.geomspace(1e-3, 30, 3000)
    single, decoupled = (ClosedLoop(EXAMPLE, k).at(frequencies).loop for k in (SINGLE, DECOUPLED))

    def phase_margins(loop):
        size = np.abs(loop)
        return np.degrees(np.pi + np.angle(loop[np.abs(np.log(size)).argmin(axis=0), [0, 1]]))

    def margins(loop):
        return phase_margins(np.diagonal(loop + interaction_matrix(loop), axis1=1, axis2=2))

    assert (margins(single) < phase_margins(np.diagonal(single, axis1=1, axis2=2)) - 5).all()
    assert (margins(decoupled) > margins(single)).all()
    against_loop = [np.abs(interaction_matrix(m)).max(axis=(1, 2)) / np.abs(m[:, 0, 0]) for m in (single, decoupled)]
    assert against_loop[0][0] > 1
    assert against_loop[1][0] < 0.001
    assert (against_loop[1] < against_loop[0])[frequencies < 1].all()
    assert not interaction_matrix(single * np.eye(2)).any()


def test_the_itfm_of_three_loops_is_what_closing_the_other_two_gives():
    random = np.random.default_rng(1)
    plant, gains = random.normal(size=(1, 3, 3)) + 1j * random.normal(size=(1, 3, 3)), random.normal(size=3)
    g, k = plant[0], np.diag(gains[1:])
    through = np.linalg.solve(np.eye(2) + g[1:, 1:] @ k, g[1:, 0])
    found = interaction_matrix(plant, np.diag(gains)[None])[0, :, 0]
    np.testing.assert_allclose(found, [-g[0, 1:] @ k @ through, *through])


def test_peaks_and_bandwidths_agree_with_python_control():
    analysis = analyse_loop(EXAMPLE, SINGLE)
    loop = to_control(EXAMPLE) * to_control(SINGLE)
    frequencies = np.geomspace(0.01, 100, 4000)
    values = control.singular_values_response(control.feedback(loop, np.eye(2)), frequencies).magnitude[0, 0]
    assert analysis.peaks["complementary"].peak == pytest.approx(values.max(), rel=2e-3)
    assert analysis.peaks["complementary"].bandwidth_rad_s == pytest.approx(frequencies[values > 0.7071][-1], rel=5e-3)
    assert analysis.unit_free_peak <= analysis.peaks["output"].peak
    assert analyse_loop(EXAMPLE, DECOUPLED).unit_free_peak < analysis.unit_free_peak


def test_a_controller_that_does_not_fit_is_refused_by_name():
    plant, pi = shared_model("vessel"), shared_model("vessel-pi")
    with pytest.raises(InputError, match=r'"presure".*Did you mean "pressure"'):
        ClosedLoop(plant, TransferModel(pi.elements, inputs=["presure", "mass"], outputs=pi.outputs))
    with pytest.raises(InputError, match="dt is 2 s and the plant's is 1 s"):
        ClosedLoop(plant.to_discrete(1), pi.to_discrete(2))
    with pytest.raises(InputError, match="does not stabilise"):
        analyse_loop(plant, TransferModel(pi.elements, inputs=["mass", "pressure"], outputs=pi.outputs))
    assert ClosedLoop(plant, pi.select([1, 0], [1, 0])).pairs == [0, 1]


def test_the_follow_up_finds_an_oscillation_that_the_model_lacks():
    setpoints, outputs = vessel_log()
    plant, pi = shared_model("vessel"), shared_model("vessel-pi")
    assert analyse_loop(plant, pi, log=(setpoints, outputs, 1.0)).follow_up.agrees == [True, True]
    outputs["mass"] += np.sin(0.3 * outputs.index)
    analysis = analyse_loop(plant, pi, log=(setpoints, outputs, 1.0))
    assert analysis.follow_up.agrees == [True, False]
    assert "near 0.29 rad/s" in analysis.warnings[0]


@pytest.mark.parametrize("sizes", [(10, 10), (100, 1)])
def test_the_vessels_log_names_one_coupling(sizes):
    found = structure_from_log(*vessel_log(sizes=sizes), 1.0)
    assert found.couplings == [["pressure", "mass"]]
    assert found.array[0, 1] == pytest.approx(8.016, rel=0.05)
    assert found.delta[0, 1] == pytest.approx(8.405, rel=0.1)
    assert found.kappa == 0


def test_steps_on_a_steep_ramp_are_still_seen():
    setpoints, outputs = vessel_log(rows=6000)
    ramp = np.outer(np.arange(6000), [0, -4.0])
    outputs += ClosedLoop(shared_model("vessel").to_discrete(1), shared_model("vessel-pi")).tracking.simulate(ramp)
    assert structure_from_log(setpoints + ramp, outputs, 1.0).couplings == [["pressure", "mass"]]


def test_a_desired_response_gives_kappa():
    slow = Element([1], [100, 1])
    desired = TransferModel([[slow, Element([0], [1])], [Element([0], [1]), slow]])
    expected = structure_arrays(ClosedLoop(shared_model("vessel"), shared_model("vessel-pi")), desired=desired)
    found = structure_from_log(*vessel_log(), 1.0, desired=desired)
    assert found.low[0, 0] < expected.array[0, 0] < found.high[0, 0]
    assert found.array[1, 1] == pytest.approx(expected.array[1, 1], rel=0.05)
    assert found.kappa == pytest.approx(expected.kappa, rel=0.2)


@pytest.mark.parametrize("seed", [500, 501, 503, 510, 511, 512])
@pytest.mark.slow
def test_simulated_loops_in_wild_units(seed):
    outcome = trial(seed, upsets=0.1)
    assert outcome["real"].all()
    assert not any(outcome["any"]) and not any(outcome["unreached"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_large_upsets_in_a_quiet_log_are_no_coupling(seed):
    random = np.random.default_rng(seed)
    log = loop_log(coupled_plant(random, np.zeros((2, 2), bool)), random, 3000, 0.01, upsets=0.6)
    assert not structure_from_log(log.setpoints, log.outputs, 1.0).couplings


def test_set_points_that_cannot_tell_are_not_taken_for_no_coupling():
    data = loops_data([0.6], 1500)
    setpoints, outputs = data[["LOAD.SP", "O2.SP"]], data[["LOAD.PV", "O2.PV"]]
    found = structure_from_log(setpoints.assign(**{"LOAD.SP": 100}), outputs, 1.0)
    assert ["O2.PV", "LOAD.PV"] in found.to_json()["undecided"]
    assert found.to_json()["array"][1][0] is None
    with pytest.raises(InputError, match="only move together"):
        structure_from_log(setpoints.assign(**{"O2.SP": 2 * data["LOAD.SP"]}), outputs, 1.0)
    assert "does not follow" in structure_from_log(setpoints[["O2.SP", "LOAD.SP"]], outputs, 1.0).warnings[-1]
