"""One cycle as the report shows it."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.vessel.balance import LEAKS
from estimators.vessel.cycles import Phase, Signal, runs
from estimators.vessel.leaks import CLOG_LOG_RATIO, LEAK_LOG_RATIO, CycleTest, hole_interval_mm
from monitoring.figures import Figure, Line, Plot, Section, Shade, Table, digits
from monitoring.monitors.vessel.model import Observation

_MOST_POINTS = 1000


@dataclass(frozen=True)
class CyclePicture:
    time_ns: int
    step_s: float
    every: int
    pressure_pa: Floats
    weight_kg: Floats
    phases: Integers
    test: CycleTest


def picture_of(seen: Observation) -> CyclePicture:
    assert seen.test is not None
    cycle, every = seen.cycle, -(-len(seen.cycle.known) // _MOST_POINTS)
    pressure, weight = np.where(cycle.known, cycle.signals[[Signal.pressure, Signal.mass]], np.nan)[:, ::every]
    above = pressure - cycle.levels.vented_pa
    return CyclePicture(seen.time_ns, cycle.levels.step_s, every, above, weight, cycle.phases[::every], seen.test)


def cycle_section(picture: CyclePicture, title: str) -> Section:
    test, row_min = picture.test, picture.step_s / 60
    step_min, axis = picture.every * row_min, "Time in the cycle (min)"
    time = step_min * np.arange(len(picture.phases))
    shades = [
        Shade(run.start * step_min, run.stop * step_min, phase.name)
        for phase in list(Phase)[1:]
        for run in runs(picture.phases == phase)
    ]
    breaks = np.flatnonzero(np.diff(test.rows) > 1) + 1
    at, residual, fitted = (
        np.insert(v, breaks, np.nan) for v in (row_min * test.rows, test.residual_pa / 1e3, test.fitted_pa / 1e3)
    )
    lines = [
        Line("residual", at, residual, colour=0),
        Line(f"fitted: {test.verdict.replace('_', ' ')}", at, fitted, colour=2),
    ]
    rows = [
        [
            kind.replace("_", " "),
            evidence.log_ratio,
            LEAK_LOG_RATIO if kind in LEAKS else CLOG_LOG_RATIO,
            "{} to {} mm".format(*(digits(edge, 2) for edge in hole_interval_mm(evidence.size, evidence.size_error)))
            if kind in LEAKS
            else f"{100 * evidence.size:.0f} % of the opening lost",
        ]
        for kind, evidence in sorted(test.evidence.items(), key=lambda item: -item[1].log_ratio)
    ]
    figures: list[Figure] = [
        Plot("Pressure above the atmosphere (kPa)", axis, [Line("", time, picture.pressure_pa / 1e3)], shades=shades),
        Plot("Weight (kg)", axis, [Line("", time, picture.weight_kg)], shades=shades),
        Plot("What the healthy balance leaves unexplained (kPa)", axis, lines, shades=shades),
        Table(
            "Evidence for each hypothesis", ["Hypothesis", "Log-likelihood ratio", "Threshold", "Size if true"], rows
        ),
    ]
    return Section(title, [f"Verdict: {test.verdict.replace('_', ' ')}."], figures, 1)
