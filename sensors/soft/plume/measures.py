"""What is measured in a frame, and the paper's three measures of a plume (birk-7, section 2)."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

# The paper's epsilon, as a share of the fire's brightness. Its alpha is 1.
GREY_OFFSET = 0.1


class Seen(IntEnum):
    """What a frame shows. The first two have an area."""

    NORMAL = 0
    NO_COAL = 1
    DARK = 2
    FROZEN = 3
    NOT_TUYERE = 4
    SEARCHING = 5


# In place of what a frame shows, for a second that has none.
NO_PICTURE = -1
SEEN_NAMES = np.array([seen.name.lower() for seen in Seen])


class Measures(NamedTuple):
    """NaN is unknown. `direction_deg` is anticlockwise from the right, and `fire` runs from black 0 to white 1."""

    seen: int
    area_px: float = math.nan
    weighted_px: float = math.nan
    volume_px3: float = math.nan
    direction_deg: float = math.nan
    fire: float = math.nan
    peephole_px: float = math.nan


def measure_columns(table: np.ndarray) -> dict[str, np.ndarray]:
    """From rows of measures to the columns that users get."""
    seen, decimals = table[:, 0].astype(int), (1, 1, 0, 1, 4, 0)
    named = zip(Measures._fields[1:], table[:, 1:].T, decimals, strict=True)
    return {"valid": seen <= Seen.NO_COAL, "state": SEEN_NAMES[seen]} | {name: v.round(d) for name, v, d in named}


def moment_terms(x: np.ndarray, y: np.ndarray, area: np.ndarray) -> np.ndarray:
    """A row a pixel: its place and area, and its area times each product of first and second order."""
    return np.column_stack([x, y, area, area * x, area * y, area * x * x, area * x * y, area * y * y]).astype(
        np.float32
    )


def measure_plume(terms: np.ndarray, density: np.ndarray, origin: tuple[float, float]) -> tuple[float, ...]:
    """Area, grey-weighted area, volume about the principal axis, and that axis's direction away from `origin`.

    Each side of the axis sweeps half a turn. The paper gives each a whole one, which only doubles its constant.
    """
    _, _, area, x, y, xx, xy, yy = (np.ones(len(terms), np.float32) @ terms).tolist()
    x, y = x / area, y / area
    angle = math.atan2(2 * (xy / area - x * y), (xx - yy) / area - x * x + y * y) / 2
    cosine, sine, mass = math.cos(angle), math.sin(angle), terms[:, 2] * density
    off_axis = np.abs(terms[:, :2] @ np.array([-sine, cosine], np.float32) - (y * cosine - x * sine))
    angle += math.pi * ((x - origin[0]) * cosine + (y - origin[1]) * sine < 0)
    return area, float(mass.sum()), math.pi * float(off_axis @ mass), -math.degrees(angle) % 360
