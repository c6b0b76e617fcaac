"""One working picture into plume and fire."""

from bisect import bisect_left
from dataclasses import dataclass

import cv2
import numpy as np

from estimators.arrays import Floats
from sensors.soft.plume.disc import EVEN, RADIUS, X, Y
from sensors.soft.plume.measures import GREY_OFFSET, moment_terms
from sensors.sources.recordings.video import Grey

# Uneven fire is never this dark beside the rest of it, and a plume is larger than this share of the peephole.
_DARKEST_FIRE = 0.7
_LEAST_PLUME = 0.004
# The plume's skirt dims some bright pixels, and more the larger it is. So the fire is above their median.
_SKIRT = 1.1
# By the fire's level and a pixel's.
_LEVELS = np.arange(257, dtype=np.float32)
_GREY_WEIGHTS = 1 / (_LEVELS / np.maximum(_LEVELS, 1)[:, None] + GREY_OFFSET)


@dataclass(frozen=True)
class Region:
    """The pixels that are measured. Those next to the rim or the lance are blurred, so a neighbour stands for them."""

    usable: Grey
    places: np.ndarray
    terms: np.ndarray

    @staticmethod
    def of(open_share: np.ndarray, usable: np.ndarray, stretch: Floats) -> "Region":
        """`open_share` is how much of each pixel is open to the fire, and `stretch` maps pixels to the frame's."""
        usable = usable.astype(np.uint8)
        nearest = cv2.distanceTransformWithLabels(1 - usable, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL)[1].ravel()
        places = np.flatnonzero(usable)
        area_px = np.bincount(nearest, open_share.ravel())[nearest[places]] * np.linalg.det(stretch)
        x, y = stretch @ [X.ravel()[places], Y.ravel()[places]]
        return Region(usable, places, moment_terms(x, y, area_px))


@dataclass(slots=True)
class Split:
    """Levels in the evened picture: the fire's, and the plume's edge, which is 0 where there is no plume."""

    fire: float
    edge: float
    lit_share: float


def evened(picture: Grey, black: int, evening: np.ndarray, fire: float) -> Grey:
    """The picture over the fire's shape, with the fire near `EVEN` if it is as bright as `fire` says."""
    return np.asarray(
        cv2.multiply(cv2.subtract(picture, (black,)), evening, scale=EVEN / fire, dtype=cv2.CV_8U), np.uint8
    )


def split(even: Grey, region: Region) -> Split:
    """The edge lies halfway between core and fire, so it does not move with the exposure."""
    counts = cv2.calcHist([even], [0], region.usable, [256], [0, 256]).cumsum().tolist()
    total = len(region.places)

    def level(rank: float) -> float:
        at = bisect_left(counts, rank, 1, 255)
        below = counts[at - 1]
        return at - 0.5 + (rank - below) / ((counts[at] - below) or 1) if rank > below else 0

    def fire_beside(dark: float) -> float:
        return max(level(dark + (total - dark) * min(0.52 + _SKIRT * dark / total, 0.85)), 1)

    fire = fire_beside(counts[int(0.6 * level(0.95 * total))])
    dark = counts[int(_DARKEST_FIRE * fire)]
    if dark < _LEAST_PLUME * np.pi * RADIUS**2:
        return Split(fire, 0, 1)
    for _ in range(2):
        # The darkest pixels are noise, so the core is found by carrying on the trend of the dark half.
        core = max(2 * level(0.2 * dark) - level(0.4 * dark), level(0.03 * dark))
        edge = (core + fire) / 2
        dark = counts[int(edge)]
        fire = fire_beside(dark)
    return Split(fire, edge, 1 - dark / total)


def plume_pixels(even: Grey, region: Region, found: Split) -> tuple[np.ndarray, np.ndarray]:
    """The plume's rows of the region's terms, and the paper's grey weight of each."""
    levels = even.ravel().take(region.places)
    chosen = (levels <= int(found.edge)).nonzero()[0]
    return region.terms.take(chosen, axis=0), _GREY_WEIGHTS[round(found.fire)].take(levels.take(chosen))
