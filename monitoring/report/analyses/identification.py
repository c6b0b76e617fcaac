"""The page on an identified model."""

from typing import Any, Literal

import numpy as np

from estimators.identification.result import Identification
from monitoring.figures import Figure, HeatMap, Line, Plot, Section, Shade, Table, digits, time_axis
from monitoring.report.rendering import AnalysisPage
from monitoring.report.thinning import bucket_edges, thin
from sensors.common.wording import counted
from sensors.signals.samples import Trace

_CANDIDATES_LISTED = 15
_GRAVITY: dict[str, Literal["", "medium", "high"]] = {"good": "", "doubtful": "medium", "poor": "high"}


def identification_page(result: Identification, evidence: dict[str, Any], units: dict[str, str]) -> AnalysisPage:
    """`evidence` is the model file's."""
    model, residuals = result.model, result.residuals
    labels = [f"{name} ({units[name]})" if units[name] else name for name in model.outputs]
    correlations = Table(
        "",
        ["Output", "With earlier errors", "With earlier input moves"],
        list(zip(model.outputs, residuals.with_own_past.round(2), residuals.with_inputs.round(2), strict=True)),
    )
    chance = (
        "The largest correlation of the one-step prediction errors over 25 lags. "
        f"Chance alone stays under about {residuals.chance:.2f}."
    )
    return AnalysisPage(
        f"Model of {', '.join(model.outputs)}",
        f"From {', '.join(model.inputs)}. {counted(evidence['rows'], 'row')} at {digits(model.dt)} s; "
        f"{evidence['method']}.",
        f"Trust: {result.trust}",
        result.warnings or ["No check found anything wrong."],
        [
            _comparisons(result, labels),
            _steps(result, evidence, labels, units),
            _order(result),
            Section("Residuals", [chance], [correlations]),
        ],
        _GRAVITY[result.trust],
    )


def _comparisons(result: Identification, labels: list[str]) -> Section:
    parts = result.comparisons
    first, last = parts[0].first_row, parts[-1].first_row + len(parts[-1].measured)
    unit, size_s = time_axis((last - first) * (result.model.dt or 1))
    scale, edges = (result.model.dt or 1) / size_s, bucket_edges(first, last, 1500, [])
    held_out = [Shade((p.first_row + p.held_out_from) * scale, (p.first_row + len(p.measured)) * scale) for p in parts]

    def line(key: str, output: int, colour: int) -> Line:
        traces = (Trace(p.first_row + np.arange(len(p.measured)), getattr(p, key)[:, output]) for p in parts)
        points = [thin([trace], edges) for trace in traces]
        x = np.concatenate([np.r_[trace.time_ns * scale, np.nan] for trace in points])
        return Line(key, x, np.concatenate([np.r_[trace.value, np.nan] for trace in points]), colour=colour)

    plots = [
        Plot(
            f"{label}: fit {result.fit_percent[output]:.0f} % on the shaded rows",
            f"Time in the records, end to end ({unit})",
            [line("measured", output, 0), line("modelled", output, 1)],
            shades=held_out,
        )
        for output, label in enumerate(labels)
    ]
    text = "The model drawn here was fitted without the shaded rows. The saved one was then fitted to all rows."
    return Section(f"Measured and {'predicted' if result.unstable else 'simulated'}", [text], plots, 1)


def _steps(result: Identification, evidence: dict[str, Any], labels: list[str], units: dict[str, str]) -> Section:
    steps, model = result.step_interval(), result.model
    rows = np.unique(np.linspace(0, len(steps.value) - 1, 300).astype(int))
    unit, size_s = time_axis(len(steps.value) * (model.dt or 1))
    time = rows * (model.dt or 1) / size_s
    figures: list[Figure] = [
        Plot(
            f"{name} up by 1{' ' + units[name] if units[name] else ''}: change in {label}",
            f"Time ({unit})",
            [Line("", time, steps.value[rows, i, j], band=(steps.low[rows, i, j], steps.high[rows, i, j]))],
        )
        for i, label in enumerate(labels)
        for j, name in enumerate(model.inputs)
    ]
    gain, low, high = (np.array(evidence[key], float) for key in ("steady_state_gain", "gain_low", "gain_high"))
    label = "Steady-state gains; a dash is not determined"
    figures.append(HeatMap(label, model.outputs, model.inputs, gain, interval=(low, high), shading=np.zeros_like(gain)))
    return Section("Step responses", ["Bands and intervals are at 90 %."], figures, min(len(model.inputs), 4))


def _order(result: Identification) -> Section:
    order, values = result.recipe.order, result.singular_values[:20]
    best_of_order: dict[int, float] = {}
    for candidate in sorted(result.tried, key=lambda candidate: candidate.recipe.order):
        if np.isfinite(candidate.mean_miss):
            score = max(100 * (1 - candidate.mean_miss), best_of_order.get(candidate.recipe.order, 0))
            best_of_order[candidate.recipe.order] = score
    singular = Line("", np.arange(len(values)) + 1, values, "linked dots")
    figures: list[Figure] = [
        Plot("Singular values, with the chosen order marked", "State", [singular], log_y=True, marks=[order])
    ]
    if best_of_order:
        fits = Line("", list(best_of_order), list(best_of_order.values()), "linked dots")
        figures.append(Plot("Best held-out fit at each order (%)", "Order", [fits], marks=[order]))
    finalists = sorted((c for c in result.tried if np.isfinite(c.criterion)), key=lambda c: c.criterion)
    rows = [
        [
            candidate.recipe.describe() + " (chosen)" * (candidate.recipe is result.recipe),
            candidate.freedom,
            100 - 100 * candidate.mean_miss if candidate.mean_miss < 2 else None,
            round(candidate.criterion - finalists[0].criterion),
        ]
        for candidate in finalists[:_CANDIDATES_LISTED]
    ]
    header = ["Finalist", "Parameters", "Held-out fit, glitches capped (%)", "Prediction criterion, behind the best"]
    text = result.reason + (f" {counted(len(result.tried), 'candidate')} were tried." if result.tried else "")
    if result.model.order > order:
        text += f" With its dead times, the saved model has {result.model.order} states."
    return Section(f"Why order {order}", [text], [*figures, *([Table("", header, rows)] if rows else [])])
