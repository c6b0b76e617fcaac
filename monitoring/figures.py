"""Pictures as data. Monitors and analyses describe them, and the report draws them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Line:
    """Lines with one `colour` number look alike. By default each takes the next; 0 is grey."""

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["solid", "dashed", "dots", "linked dots", "bars"] = "solid"
    colour: int | None = None
    band: tuple[ArrayLike, ArrayLike] | None = None


@dataclass(frozen=True)
class Shade:
    start: float
    end: float
    name: str = ""


@dataclass(frozen=True)
class Raster:
    """Values as colours behind a plot's lines, with a row for each `y`. `unit` is the product's own text."""

    x: ArrayLike
    y: ArrayLike
    values: np.ndarray
    unit: str


@dataclass(frozen=True)
class Plot:
    """`x_label` is the product's own text. `levels` and `marks` are dashed lines across and up."""

    kind: ClassVar[str] = "plot"
    label: str
    x_label: str
    lines: Sequence[Line]
    log_x: bool = False
    log_y: bool = False
    shades: Sequence[Shade] = ()
    levels: Sequence[float] = ()
    marks: Sequence[float] = ()
    y_range: tuple[float, float] | None = None
    raster: Raster | None = None


@dataclass(frozen=True)
class HeatMap:
    """`marked` cells are framed. The colour follows `shading` where it is given, up to `full_at` or the largest."""

    kind: ClassVar[str] = "heat map"
    label: str
    rows: Sequence[str]
    columns: Sequence[str]
    values: np.ndarray
    marked: Sequence[tuple[int, int]] = ()
    interval: tuple[np.ndarray, np.ndarray] | None = None
    shading: np.ndarray | None = None
    full_at: float | None = None


@dataclass(frozen=True)
class Arrow:
    source: int
    target: int
    label: str
    certain: bool = True


@dataclass(frozen=True)
class Diagram:
    kind: ClassVar[str] = "diagram"
    label: str
    nodes: Sequence[str]
    arrows: Sequence[Arrow]


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    label: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Photo:
    kind: ClassVar[str] = "photo"
    label: str
    jpeg: bytes


Figure = Plot | HeatMap | Diagram | Table | Photo


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    figures: Sequence[Figure] = field(default_factory=list)
    columns: int = 2


def time_axis(duration_s: float) -> tuple[str, float]:
    """A unit that suits the duration, and its seconds."""
    units = [("d", 86400.0), ("h", 3600.0), ("min", 60.0)]
    return next(((unit, size_s) for unit, size_s in units if duration_s >= 3 * size_s), ("s", 1.0))


def digits(number: float | None, count: int = 3) -> str:
    """A number for reading, or a dash where there is none."""
    if number is None or not np.isfinite(number):
        return "–"
    return f"{number:,.0f}" if 10**count <= abs(number) + 0.5 < 1e7 else f"{number + 0.0:.{count}g}"
