"""What the page needs to draw each kind of figure."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import plain
from monitoring.figures import Diagram, HeatMap, Photo, Plot, Raster, digits
from monitoring.report.thinning import as_json_numbers

# Okabe and Ito's colours, which readers with any colour vision can tell apart, after a grey.
_COLOURS = ("#8d98a2", "#2b5d8c", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_NODE_LETTERS = 18


def plot_view(plot: Plot) -> dict[str, Any]:
    def numbers(values: ArrayLike) -> list[float | None]:
        return as_json_numbers(np.asarray(values, float))

    names = list(dict.fromkeys(shade.name for shade in plot.shades))
    tints = {name: _COLOURS[1 + index % (len(_COLOURS) - 1)] + "22" for index, name in enumerate(names)}
    lines: list[dict[str, Any]] = [
        {
            "name": line.name,
            "x": numbers(line.x),
            "y": numbers(line.y),
            "style": line.style,
            "colour": _COLOURS[(index + 1 if line.colour is None else line.colour) % len(_COLOURS)],
            "band": line.band and [numbers(edge) for edge in line.band],
        }
        for index, line in enumerate(plot.lines)
    ]
    return {
        "xLabel": plot.x_label,
        "logX": plot.log_x,
        "logY": plot.log_y,
        "lines": lines,
        "shades": [[float(shade.start), float(shade.end), tints[shade.name]] for shade in plot.shades],
        "tints": [[name, tint] for name, tint in tints.items() if name],
        "levels": numbers(plot.levels),
        "marks": numbers(plot.marks),
        "yRange": plot.y_range and numbers(plot.y_range),
        "raster": plot.raster and _raster_view(plot.raster),
    }


def _raster_view(raster: Raster) -> dict[str, Any]:
    known = raster.values[np.isfinite(raster.values)]
    low, high = np.quantile(known, [0.02, 0.998]).tolist() if len(known) else (0, 1)
    return {
        "x": plain(raster.x),
        "y": plain(raster.y),
        "z": plain(raster.values.round(1)),
        "zmin": low,
        "zmax": high,
        "colorbar": {"thickness": 10, "ticksuffix": f" {raster.unit}"},
    }


def photo_address(photo: Photo) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(photo.jpeg).decode()


def heat_cells(heat: HeatMap) -> list[list[dict[str, Any]]]:
    shading = np.nan_to_num(heat.values if heat.shading is None else heat.shading, posinf=0, neginf=0)
    depth = np.clip(np.abs(shading) / (heat.full_at or np.abs(shading).max() or 1), 0, 1)

    def cell(place: tuple[int, int]) -> dict[str, Any]:
        value, colour = heat.values[place], "213,94,0" if shading[place] < 0 else "43,93,140"
        edges = [edge[place] for edge in heat.interval or ()]
        known = bool(edges) and np.isfinite(value) and edges[0] != edges[1]
        return {
            "text": digits(value),
            "interval": (" to ".join(map(digits, edges)) if np.isfinite(edges).all() else "unbounded") if known else "",
            "colour": f"rgba({colour},{0.45 * depth[place]:.2f})",
            "marked": place in heat.marked,
        }

    return [[cell((row, column)) for column in range(len(heat.columns))] for row in range(len(heat.rows))]


def diagram_view(diagram: Diagram) -> dict[str, Any]:
    """Nodes stand on an ellipse. Arrows bend to their left, so that two between the same nodes stay apart."""
    count = len(diagram.nodes)
    angles = np.pi + 2 * np.pi * np.arange(count) / count
    half_height = 70 if count <= 2 else 150 + 10 * count
    centres = np.column_stack([200 * np.cos(angles), (half_height - 30) * np.sin(angles)])

    def edge(centre: np.ndarray, towards: np.ndarray) -> np.ndarray:
        return centre + (towards - centre) / np.max(np.abs(towards - centre) / [80, 22])

    arrows = []
    for arrow in diagram.arrows:
        start, end = centres[arrow.source], centres[arrow.target]
        bend = (start + end) / 2 + 50 * (end - start)[::-1] * [1, -1] / np.linalg.norm(end - start)
        start, end = edge(start, bend), edge(end, bend)
        path = "M{:.0f},{:.0f} Q{:.0f},{:.0f} {:.0f},{:.0f}".format(*start, *bend, *end)
        arrows.append({"arrow": arrow, "path": path, "at": (0.16 * start + 0.48 * bend + 0.36 * end).round().tolist()})
    nodes = [
        {"name": name, "short": name if len(name) <= _NODE_LETTERS else f"…{name[1 - _NODE_LETTERS :]}", "at": centre}
        for name, centre in zip(diagram.nodes, centres.round().tolist(), strict=True)
    ]
    return {"box": f"-285 {-half_height} 570 {2 * half_height}", "nodes": nodes, "arrows": arrows}
