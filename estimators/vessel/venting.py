"""The paper's leak test, as the baseline: the nitrogen balance while venting, with one fixed valve and no heat.

The source is Birk, Johansson, Johansson and Medvedev on SafePCI, section 3.5.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.likelihood import one_sided_glr
from estimators.vessel.balance import LEAKS, leak_fluxes
from estimators.vessel.cycles import Cycle, Phase, Signal
from estimators.vessel.gas import Vessel
from estimators.vessel.leaks import CycleTest, decide


@dataclass(frozen=True)
class HealthyVenting:
    """The paper's A and B, and the noise at which no healthy cycle comes near the threshold, as an operator sets it."""

    coefficients: Floats
    noise_kg_s: float
    cycles: int


def _flows(cycle: Cycle, vessel: Vessel) -> tuple[Integers, Floats, Floats, Floats]:
    """The venting rows, the nitrogen's rate of change, the model's two terms and each leak's flux."""
    rows = np.flatnonzero((cycle.phases == Phase.venting) & cycle.known)[2:-1]
    weight_kg = np.median(cycle.signals[Signal.mass, rows]) if len(rows) else 0.0
    nitrogen_kg = vessel.nitrogen_kg(cycle.signals[Signal.pressure], np.array(weight_kg))
    fluxes = leak_fluxes(cycle, vessel.temperature_k)[:, rows]
    terms = np.column_stack([nitrogen_kg[rows], fluxes[0] * cycle.signals[Signal.vent_valve, rows]])
    return rows, np.gradient(nitrogen_kg, cycle.levels.step_s)[rows], terms, fluxes


def learn_venting(cycles: list[Cycle], vessel: Vessel) -> HealthyVenting:
    _, rates, terms, fluxes = zip(*(_flows(cycle, vessel) for cycle in cycles), strict=True)
    coefficients = np.linalg.lstsq(np.vstack(terms), np.concatenate(rates), rcond=None)[0]
    residuals = (rate - term @ coefficients for rate, term in zip(rates, terms, strict=True))
    ratios = [one_sided_glr(r, flux).log_ratio for r, own in zip(residuals, fluxes, strict=True) for flux in own]
    return HealthyVenting(coefficients, float(np.sqrt(max(ratios) / 5)), len(cycles))


def judge_venting(cycle: Cycle, vessel: Vessel, healthy: HealthyVenting) -> CycleTest | None:
    rows, rate, terms, fluxes = _flows(cycle, vessel)
    if len(rows) < 3:
        return None
    residual, noise = rate - terms @ healthy.coefficients, healthy.noise_kg_s
    evidence = {kind: one_sided_glr(residual / noise, flux / noise) for kind, flux in zip(LEAKS, fluxes, strict=True)}
    verdict, runner_up = decide(evidence)
    fitted = fluxes[LEAKS.index(verdict)] * evidence[verdict].size if verdict in LEAKS else 0 * residual
    pascals = cycle.levels.step_s * cycle.signals[Signal.pressure, rows[0]] / terms[0, 0]
    return CycleTest(verdict, runner_up, evidence, rows, pascals * residual.cumsum(), pascals * fitted.cumsum())
