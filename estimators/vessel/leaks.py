"""The likelihood-ratio tests of one cycle, and its verdict."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.likelihood import Evidence, one_sided_glr
from estimators.vessel.balance import COLUMNS, HOLES, LEAKS, PARAMETERS, VENT, balance, log_vent_area, sealed_stretches
from estimators.vessel.cycles import Cycle
from estimators.vessel.gas import Vessel, diameter_mm
from estimators.vessel.healthy import (
    FILL_GAIN,
    VENT_GAIN,
    HealthyBalance,
    fitted_effects,
    reduced,
    whitened,
)

CLOG = "vent_clog"
# Five standard deviations for a leak, since spreads from twenty cycles are themselves uncertain, and 2.4 for a clog.
LEAK_LOG_RATIO, CLOG_LOG_RATIO = 12.5, 2.9
# Twenty to one.
TOLD_APART_LOG_RATIO = 3.0
_LEAST_CLOG = 0.075
_ANY_GAIN = 0.3
# How much of a fault's own effect the model may get wrong, as a share of it.
_FAULT_DOUBT = 0.03
_MOST_MISFIT = 4.0


@dataclass(frozen=True)
class CycleTest:
    """A leak's size is in square millimetres, and a clog's the share of the vent's opening that is lost.

    `residual_pa` is what the healthy model leaves in the cycle's `rows`, and `fitted_pa` the fault's part of it.
    """

    verdict: str
    runner_up: str
    evidence: dict[str, Evidence]
    rows: Integers
    residual_pa: Floats
    fitted_pa: Floats

    @property
    def ambiguous(self) -> bool:
        """Whether the runner-up is a leak that explains the cycle nearly as well."""
        if self.verdict not in LEAKS or self.runner_up not in LEAKS:
            return False
        return self.evidence[self.verdict].log_ratio - self.evidence[self.runner_up].log_ratio < TOLD_APART_LOG_RATIO


def hole_interval_mm(area_mm2: float, error_mm2: float) -> tuple[float, float]:
    """At about 90 %, with the model's own doubt."""
    half = 1.645 * np.hypot(error_mm2, _FAULT_DOUBT * area_mm2)
    return diameter_mm(area_mm2 - half), diameter_mm(area_mm2 + half)


def decide(evidence: dict[str, Evidence]) -> tuple[str, str]:
    """A hypothesis must pass its threshold to beat `none`. A leak goes before a clog, since both may be there."""
    ranked = sorted(LEAKS, key=lambda kind: -evidence[kind].log_ratio)
    clog = evidence.get(CLOG)
    clogged = clog is not None and clog.log_ratio > CLOG_LOG_RATIO and clog.size > _LEAST_CLOG
    if evidence[ranked[0]].log_ratio > LEAK_LOG_RATIO:
        return ranked[0], ranked[1] if evidence[ranked[1]].log_ratio > LEAK_LOG_RATIO else CLOG if clogged else "none"
    if clogged:
        return CLOG, "none"
    nearer = clog is not None and clog.log_ratio / CLOG_LOG_RATIO > evidence[ranked[0]].log_ratio / LEAK_LOG_RATIO
    return "none", CLOG if nearer else ranked[0]


def judge_cycle(cycle: Cycle, vessel: Vessel, healthy: HealthyBalance) -> CycleTest | None:
    """None where no hypothesis explains the cycle, or its sealed stretches are missing or have a gap."""
    stretches = sealed_stretches(cycle, vessel)
    # A gap that cuts the balance short could hide a leak, and `none` would then be a guess.
    if not stretches or not all(cycle.known[sealed].all() for sealed in cycle.sealed if sealed.start):
        return None
    found = balance(stretches, healthy.parameters)
    square, each = reduced(found), healthy.effects
    doubt = np.vstack([healthy.doubt, np.zeros((COLUMNS - PARAMETERS, PARAMETERS))])
    # The valves' gains are left free for the leak tests, so that a worn or clogged valve cannot pass for a leak.
    spreads = healthy.spreads.copy()
    spreads[[FILL_GAIN, VENT_GAIN]] = _ANY_GAIN
    effects = np.hstack([doubt, each * spreads])
    white = whitened(square, effects, healthy.noise_pa)
    # The further the vent is from its healthy gain, the less its learned shape and heat are trusted.
    change = abs(float((white @ each[:, VENT_GAIN]) @ white[:, -1])) * _ANY_GAIN**2
    unit = np.eye(COLUMNS)
    venting = np.hstack([unit[:, VENT.shapes], unit[:, VENT.heat]]) * change * _FAULT_DOUBT
    white = whitened(square, effects := np.hstack([effects, venting]), healthy.noise_pa)
    evidence = {kind: one_sided_glr(white[:, -1], hole) for kind, hole in zip(LEAKS, white[:, HOLES].T, strict=True)}

    best = max(LEAKS, key=lambda kind: evidence[kind].log_ratio)
    leak = unit[:, HOLES][:, LEAKS.index(best)] * evidence[best].size * (evidence[best].log_ratio > LEAK_LOG_RATIO)
    white[:, -1] -= white @ leak
    explained = fitted_effects(white, effects)
    left, fitted = (unit[-1] - leak - explained) @ found.table, leak @ found.table
    if left.std() > _MOST_MISFIT * healthy.noise_pa + _FAULT_DOUBT * fitted.std():
        return None

    # A clog changes the pace of venting and with it the heat, so it is timed directly and not read from the balance.
    usual, spread = healthy.vent_area
    if np.isfinite(area := log_vent_area(cycle, vessel)):
        evidence[CLOG] = one_sided_glr(np.array([1 - np.exp(area - usual)]) / spread, np.array([1 / spread]))
    verdict, runner_up = decide(evidence)
    if verdict == CLOG:
        fitted = -evidence[CLOG].size * each[:, VENT_GAIN] @ found.table
    return CycleTest(verdict, runner_up, evidence, found.rows, left + fitted, fitted)
