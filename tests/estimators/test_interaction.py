import json
from dataclasses import replace
from itertools import permutations

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from estimators import Element, GainModel, InputError, StateSpace, TransferModel
from estimators.interaction import gains
from estimators.interaction.gramians import MEASURES, gramian_arrays
from estimators.interaction.open_loop import analyse_pairing
from estimators.interaction.pairing import band_of, ranked_pairings, score_pairs
from tests.support.public_data import shared_model

seeds = st.integers(0, 10_000)
# Birk and Medvedev's tables: Hankel, H2 and H-infinity, row by row.
PRINTED = {
    ("vessel", None, False): ".3740 .5297 .0500 .0463 .4676 .5043 .0133 .0148 .4680 .4676 .0335 .0309",
    ("vessel", "vessel-band", False): ".5001 .4931 .0003 .0065 .5002 .4931 .0002 .0065 .5001 .4930 .0004 .0065",
    ("three-by-three", None, False): """.1428 .0295 .0589 .0617 .2437 .0309 .0451 .0645 .3229
        .1488 .0165 .0329 .0465 .2675 .0233 .0398 .0569 .3678 .1468 .0214 .0428 .0449 .2733 .0224 .0328 .0469 .3687""",
    ("three-by-three", "three-by-three-lowpass", False): """.1488 .0654 .1309 .0721 .2182 .0360 .0358 .0512 .2416
        .1372 .0564 .1128 .1155 .1557 .0577 .0815 .1164 .1668 .1540 .0640 .1279 .0704 .2206 .0352 .0350 .0501 .2428""",
    ("three-by-three", "three-by-three-lowpass", True): """.1223 .0705 .1409 .1368 .1170 .0684 .0945 .1351 .1146
        .1372 .0564 .1128 .1155 .1557 .0577 .0815 .1164 .1668 .1268 .0675 .1351 .1277 .1322 .0638 .0873 .1247 .1349""",
}


def random_model(random, outputs, inputs, dt=None, order=5):
    a = random.normal(size=(order, order))
    poles = np.linalg.eigvals(a)
    a = 0.9 * a / np.abs(poles).max() if dt else a - (poles.real.max() + 0.3) * np.eye(order)
    shapes = (order, inputs), (outputs, order), (outputs, inputs)
    b, c, d = (random.normal(size=shape) for shape in shapes)
    return StateSpace(a, b, c, d * random.integers(2), dt=dt)


def lag(gain, seconds=1.0, delay=0.0):
    return Element([gain], [seconds, 1], delay)


def shares(norms):
    return norms / norms.sum()


@pytest.mark.parametrize(("case", "printed"), PRINTED.items())
def test_gramian_arrays_match_the_paper(case, printed):
    arrays = gramian_arrays(shared_model(case[0]), case[1] and shared_model(case[1]), augment=case[2])
    found = np.ravel([arrays.hankel, arrays.h2, arrays.hinf])
    np.testing.assert_allclose(found, np.array(printed.split(), float), atol=3e-4)


def test_the_papers_pairings():
    vessel = analyse_pairing(shared_model("vessel"), shared_model("vessel-band"))
    assert vessel.pairing == {"pressure": "pcv", "mass": "fcv"}
    assert any("changes sign" in warning for warning in vessel.warnings)
    for weight in (None, shared_model("three-by-three-lowpass")):
        assert analyse_pairing(shared_model("three-by-three"), weight).pairing == {"y1": "u1", "y2": "u2", "y3": "u3"}
    measures = analyse_pairing(shared_model("wood-berry")).measures
    assert measures["rga"][0, 0] == pytest.approx(2.0094, abs=1e-4)
    assert measures["niederlinski"] == pytest.approx(1 / 2.0094, abs=1e-4)
    assert 1 / (1 - measures["rijnsdorp"]) == pytest.approx(2.0094, abs=1e-4)


@given(seeds)
def test_discrete_arrays_equal_sums_over_the_impulse_response(seed):
    model = random_model(np.random.default_rng(seed), 2, 3, dt=0.5)
    markov = np.array([model.C @ np.linalg.matrix_power(model.A, k) @ model.B for k in range(299)])
    values = np.linalg.svd(markov[np.add.outer(np.arange(150), np.arange(150))].transpose(2, 3, 0, 1), compute_uv=False)
    h2 = np.linalg.norm(markov, axis=0) + np.abs(model.D)
    arrays = gramian_arrays(model)
    for key, norms in zip(MEASURES, (values[..., 0], h2, values.sum(-1), (values**2).sum(-1)), strict=True):
        np.testing.assert_allclose(getattr(arrays, key), shares(norms), atol=1e-5)


@given(seeds, st.sampled_from([None, 0.5]))
@pytest.mark.slow
def test_weighted_arrays_equal_frequency_integrals(seed, dt):
    random = np.random.default_rng(seed)
    model, weight = random_model(random, 3, 2, dt), random_model(random, 1, 1, dt, order=2)
    angles = (np.arange(3000) + 0.5) * 2 * np.pi / 3000 - np.pi
    variable, steps = (
        (np.exp(1j * angles), 1 / 3000) if dt else (1j * np.tan(angles / 2), 1 / 6000 / np.cos(angles / 2) ** 2)
    )
    emphasis = np.abs(control.ss(weight.A, weight.B, weight.C, weight.D)(variable)) ** 2 * steps
    resolvent = np.linalg.inv(variable[:, None, None] * np.eye(5) - model.A)
    reached, seen = (
        np.einsum("f,fak,fbk->kab", emphasis, x, x.conj()) for x in (resolvent @ model.B, (model.C @ resolvent).mT)
    )
    squares = np.abs(np.linalg.eigvals(seen[:, None].real @ reached[None].real))
    arrays = gramian_arrays(model, weight)
    np.testing.assert_allclose(arrays.hankel, shares(np.sqrt(squares.max(-1))), atol=1e-5)
    np.testing.assert_allclose(arrays.participation, shares(squares.sum(-1)), atol=1e-5)
    at_infinity = model.D * weight.D[0, 0]
    weighted = control.ss(weight.A, weight.B, weight.C, weight.D)(variable)[:, None, None] * (
        model.C @ resolvent @ model.B + model.D
    )
    h2 = np.sqrt(np.einsum("f,fij->ij", steps * np.ones(3000), np.abs(weighted - at_infinity) ** 2)) + np.abs(
        at_infinity
    )
    np.testing.assert_allclose(arrays.h2, shares(h2), atol=1e-5)


def test_dead_times_enter_as_in_the_sampled_impulse_response():
    model = TransferModel([[lag(2, 3, 0.5), lag(-1, 2, 6)], [lag(1, 3), lag(3, 4, 2)]])
    impulse = np.diff(model.step_response(1201, dt=0.05), axis=0)
    values = np.array(
        [[linalg.svdvals(linalg.hankel(g[:600], g[599:1199])) for g in row] for row in impulse.transpose(1, 2, 0)]
    )
    arrays = gramian_arrays(model)
    np.testing.assert_allclose(arrays.hankel, shares(values[..., 0]), atol=2e-3)
    np.testing.assert_allclose(arrays.participation, shares((values**2).sum(-1)), atol=2e-3)
    np.testing.assert_allclose(arrays.h2, shares(np.linalg.norm(impulse, axis=0)), atol=1e-4)


@given(seeds, st.integers(1, 5), st.integers(1, 5))
def test_relative_gains_sum_to_one_at_every_frequency(seed, outputs, inputs):
    response = random_model(np.random.default_rng(seed), outputs, inputs, order=7).frequency_response([0, 0.3, 4])
    relative = gains.relative_gains(response)
    for axis in [2] * (outputs <= inputs) + [1] * (inputs <= outputs):
        np.testing.assert_allclose(relative.sum(axis=axis), 1, atol=1e-7)
    np.testing.assert_allclose(relative, response * np.linalg.pinv(response).mT, atol=1e-6)


@given(seeds, st.integers(2, 4), st.integers(2, 4), st.sampled_from([None, 1.0]), st.booleans())
@pytest.mark.slow
def test_units_and_order_change_no_recommendation(seed, outputs, inputs, dt, weighted):
    random = np.random.default_rng(seed)
    model, weight = random_model(random, outputs, inputs, dt), random_model(random, 1, 1, dt, 2) if weighted else None
    left, right = 10 ** random.uniform(-5, 5, (outputs, 1)), 10 ** random.uniform(-5, 5, inputs)
    other = replace(model, B=model.B * right, C=left * model.C, D=left * model.D * right)
    other = other.select(random.permutation(outputs), random.permutation(inputs))

    def advice(plant):
        result = analyse_pairing(plant, weight)
        return (
            result.pairing,
            result.named(1),
            {(plant.outputs[c.output], plant.inputs[c.input]) for c in result.compensators},
        )

    assert advice(other) == advice(model)


@given(seeds)
def test_assignment_finds_what_trying_every_permutation_finds(seed):
    model = GainModel(np.random.default_rng(seed).normal(size=(5, 5)))
    band = band_of(model, None)
    scores = replace(score_pairs(model.frequency_response(band.frequencies_rad_s), band), checks_niederlinski=False)
    every = sorted(scores.total(tuple(enumerate(columns))) for columns in permutations(range(5)))
    np.testing.assert_allclose([scores.total(pairs) for pairs in ranked_pairings(scores, model)], every[:12])


@given(seeds)
@pytest.mark.slow
def test_two_by_two_measures_have_their_closed_forms(seed):
    random = np.random.default_rng(seed)
    gain = random.normal(size=(2, 2)) * 10 ** random.uniform(-3, 3, 2)
    # Grosdidier and Morari's mu, and Grosdidier, Morari and Holt's minimised condition number.
    assert gains.mu_interaction(gain) == pytest.approx(abs(gains.rijnsdorp(gain)) ** -0.5, rel=2e-3)
    size = np.abs(gains.relative_gains(gain)).sum(axis=0).max()
    assert gains.minimised_condition_number(gain) == pytest.approx(size + np.sqrt(max(size**2 - 1, 0)), rel=5e-3)
    assert gains.relative_interactions(gain)[0, 0] == pytest.approx(-gains.rijnsdorp(gain))
    best = min(np.linalg.cond(gain * [1, scale]) for scale in np.geomspace(1e-9, 1e9, 3000))
    assert gains.minimised_condition_number(gain, "inputs") == pytest.approx(best, rel=1e-2)


def test_blocks():
    gain = np.array([[1.0, 2, 0.4], [3, -1, 0.2], [0, 0, 5]])
    result = analyse_pairing(TransferModel([[lag(value) for value in row] for row in gain]))
    block = result.block(["y1", "y2"], ["u1", "u2"])
    np.testing.assert_allclose(block["left_relative_gain"], np.eye(2), atol=1e-12)
    assert block["participation"] == pytest.approx((gain[:2, :2] ** 2).sum() / (gain**2).sum())
    with pytest.raises(InputError, match="u1"):
        result.block(["u1"], ["u2"])


def integrator(gain):
    return Element([gain], [1, 0])


AWKWARD = {
    "singular": (TransferModel([[lag(1, 2), lag(2, 5)], [lag(2, 3), lag(4, 1)]]), "hankel", "rga", "singular"),
    "integrating": (TransferModel([[integrator(2), integrator(1)], [lag(1), lag(3)]]), "rga", "h2", "integrates"),
    "unstable": (TransferModel([[lag(2, -1), lag(1)], [lag(1), lag(3)]]), "rga", "hankel", "unstable"),
    "gain only": (GainModel([[8, 5], [-2, 3]]), "niederlinski", "hinf", "no dynamics"),
    "wide": (TransferModel([[lag(2), lag(1), lag(0.1)], [lag(0.3), lag(0), lag(3)]]), "rga", "mu_interaction", ""),
    "tall": (GainModel([[1], [2], [0]]), "rga", "rijnsdorp", "two loops"),
    "nothing": (GainModel([[0, 0], [0, 0]]), "singular_values", "pairing", "singular"),
    "dead output": (TransferModel([[lag(1), lag(2)], [lag(0), lag(0)]]), "h2", "pairing", "singular"),
    "pure delays": (
        TransferModel([[Element([1], [1], 3), lag(0)], [lag(0), Element([2], [1])]]),
        "h2",
        "mu_interaction",
        "",
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models_get_what_is_defined_and_a_reason_for_the_rest(name):
    model, defined, undefined, why = AWKWARD[name]
    for form in (model, model.to_state_space(), model.to_discrete(0.5)):
        content = json.loads(json.dumps(analyse_pairing(form).to_json(), allow_nan=False))
        assert content[defined] is not None
        if form is model and name != "wide":
            assert why in content["undefined"][undefined]
        left_out = {key for key, value in content.items() if value is None} - {"runner_up", "confidence", "augmented"}
        assert left_out == set(content["undefined"])


def test_an_integrating_plant_has_its_limits_and_gramians_under_a_band_pass():
    model, band = AWKWARD["integrating"][0], TransferModel([[Element([1, 0], [1, 2, 1])]])
    result = analyse_pairing(model, band)
    assert result.measures["rga"][0, 0] == pytest.approx(6 / 5)
    # The H2 norms of 1 / (s + 1)^2 and of s / (s + 1)^3 are 1/2 and 1/4.
    np.testing.assert_allclose(result.measures["h2"], shares(np.array([[1, 0.5], [0.25, 0.75]])), atol=1e-4)
