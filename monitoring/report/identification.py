"""The report on an identified model."""

from pathlib import Path
from typing import Any

import numpy as np

from estimators.identification.result import Identification
from monitoring.report.rendering import write_page
from monitoring.report.thinning import as_json_numbers, bucket_edges, thin
from sensors.samples import Trace

_CANDIDATES_LISTED = 15


def _time_axis(duration_s: float) -> tuple[str, float]:
    return next(
        ((unit, size_s) for unit, size_s in [("h", 3600.0), ("min", 60.0)] if duration_s >= 3 * size_s), ("s", 1.0)
    )


def _comparisons(result: Identification, labels: list[str]) -> list[dict[str, Any]]:
    parts = result.comparisons
    first, last = parts[0].first_row, parts[-1].first_row + len(parts[-1].measured)
    unit, size_s = _time_axis((last - first) * (result.model.dt or 1))
    scale, edges = (result.model.dt or 1) / size_s, bucket_edges(first, last, 1500, [])
    held_out = [[(p.first_row + p.held_out_from) * scale, (p.first_row + len(p.measured)) * scale] for p in parts]

    def line(key: str, output: int) -> dict[str, Any]:
        x: list[float | None] = []
        y: list[float | None] = []
        for part in parts:
            points = thin([Trace(part.first_row + np.arange(len(part.measured)), getattr(part, key)[:, output])], edges)
            x, y = (
                [*x, *as_json_numbers(points.time_ns.astype(float) * scale), None],
                [*y, *as_json_numbers(points.value), None],
            )
        return {"x": x, "y": y}

    return [
        {
            "label": f"{label}: fit {result.fit_percent[output]:.0f} % on the shaded rows",
            "xLabel": f"Time in the records, end to end ({unit})",
            "measured": line("measured", output),
            "modelled": line("modelled", output),
            "heldOut": held_out,
        }
        for output, label in enumerate(labels)
    ]


def _steps(result: Identification, units: dict[str, str]) -> list[dict[str, Any]]:
    steps, model = result.step_interval(), result.model
    rows = np.unique(np.linspace(0, len(steps.value) - 1, 300).astype(int))
    unit, size_s = _time_axis(len(steps.value) * (model.dt or 1))
    return [
        {
            "label": f"{name} up by 1{' ' + units[name] if units[name] else ''}: change in {_labelled(output, units)}",
            "xLabel": f"Time ({unit})",
            "x": as_json_numbers(rows * (model.dt or 1) / size_s),
        }
        | {key: as_json_numbers(getattr(steps, key)[rows, row, column]) for key in ("value", "low", "high")}
        for row, output in enumerate(model.outputs)
        for column, name in enumerate(model.inputs)
    ]


def _labelled(name: str, units: dict[str, str]) -> str:
    return f"{name} ({units[name]})" if units[name] else name


def write_identification_report(
    result: Identification, content: dict[str, Any], units: dict[str, str], path: Path
) -> None:
    """`content` is the model file's."""
    scored = [candidate for candidate in result.tried if np.isfinite(candidate.mean_miss)]
    best_of_order: dict[int, float] = {}
    for candidate in scored:
        score = max(100 * (1 - candidate.mean_miss), 0)
        best_of_order[candidate.recipe.order] = max(score, best_of_order.get(candidate.recipe.order, 0))
    finalists = [candidate for candidate in result.tried if np.isfinite(candidate.criterion)]
    least = min((candidate.criterion for candidate in finalists), default=0)
    charts = {
        "comparisons": _comparisons(result, [_labelled(name, units) for name in result.model.outputs]),
        "steps": _steps(result, units),
        "singularValues": as_json_numbers(result.singular_values[:20]),
        "orders": {"x": sorted(best_of_order), "y": [best_of_order[order] for order in sorted(best_of_order)]},
        "order": result.recipe.order,
    }
    listed = [
        {"candidate": candidate, "chosen": candidate.recipe is result.recipe, "behind": candidate.criterion - least}
        for candidate in sorted(finalists, key=lambda candidate: candidate.criterion)[:_CANDIDATES_LISTED]
    ]
    filters = {"digits": lambda number: "not determined" if number is None else f"{number:.4g}"}
    write_page("identification.html", path, filters, model=content, result=result, charts=charts, listed=listed)
