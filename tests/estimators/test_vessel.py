import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from estimators.likelihood import one_sided_glr
from estimators.vessel.cycles import Levels, Signal, cycle_ends
from estimators.vessel.gas import Vessel, orifice_flux


def test_the_orifice_chokes_as_in_the_textbook_and_is_bernoullis_at_small_drops():
    assert orifice_flux(6e5, np.array([1e5, 3e5]), 330) == pytest.approx(0.6847 * 6e5 / np.sqrt(296.8 * 330), rel=1e-4)
    assert orifice_flux(6e5 - 100, 6e5, 330) == pytest.approx(-np.sqrt(2 * 100 * 6e5 / 296.8 / 330), rel=1e-3)


@given(st.floats(1e5, 2e6), st.floats(0, 9000))
def test_pressure_and_weight_give_both_masses(pressure_pa, coal_kg):
    nitrogen_kg = pressure_pa * (12 - coal_kg / 1400) / (296.8 * 330)
    assert Vessel(12, 1400, 330).nitrogen_kg(pressure_pa, coal_kg + nitrogen_kg) == pytest.approx(nitrogen_kg)


@given(st.integers(0, 999))
def test_the_ratio_is_the_likelihood_maximised_over_positive_sizes(seed):
    residual, signature = np.random.default_rng(seed).normal(size=(2, 20))
    best = optimize.minimize_scalar(lambda k: ((residual - k * signature) ** 2).sum() / 2, bounds=(0, 10))
    evidence = one_sided_glr(residual, signature)
    assert (evidence.size, evidence.log_ratio) == pytest.approx((best.x, residual @ residual / 2 - best.fun), abs=1e-3)


@given(st.integers(0, 999), st.integers(1, 199))
def test_cycles_end_at_the_same_rows_wherever_the_log_is_cut(seed, cut):
    random, levels = np.random.default_rng(seed), Levels(1e5, 6e5, 1, 3)
    table = random.choice([0.0, 100, np.nan], (200, len(Signal)), p=[0.6, 0.38, 0.02])
    table[:, Signal.pressure] = random.choice([1e5, 1.3e5, 6e5], 200)
    first, working = cycle_ends(table[:cut], levels, False)
    ends = [*first, *(cut + cycle_ends(table[cut:], levels, working)[0])]
    assert ends == cycle_ends(table, levels, False)[0].tolist()
    assert len(ends) > 3
