"""What is dark in the peephole without being coal: the lance, and anything else with sharp edges that stand still.

The plume's core stands still too, so stillness alone says nothing. It is the edges that differ.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from estimators.arrays import Floats, Mask
from sensors.soft.plume.disc import DISTANCE, MIDDLE, RADIUS, SIZE, X, Y, ring

_ENTRY_RADIUS = RADIUS - 3.5
_ENTRY = ring(_ENTRY_RADIUS, 240)
_RIM = ring(RADIUS, 120)
_HALF_STRIP, _STRIP_LENGTH = 14, int(1.5 * RADIUS)
# In working pixels: how far a still edge may seem to move, and how wide a sharp one may be.
_MOST_JITTER, _MOST_EDGE_WIDTH = 0.3, 4.5
_LEAST_STEP = 0.035


@dataclass(frozen=True)
class Lance:
    """A straight bar from `entry` along `heading`. Each of `sides` is an offset across it and a slope.

    It is `bare` if its tip was seen against the fire, which is surer than against the plume.
    """

    entry: Floats
    heading: Floats
    sides: Floats
    length: float
    bare: bool

    def cover(self, margin: float) -> np.ndarray:
        """How much of each pixel it covers, when it is larger by `margin`."""
        x, y = X - self.entry[0], Y - self.entry[1]
        along, across = x * self.heading[0] + y * self.heading[1], y * self.heading[0] - x * self.heading[1]
        left, right = (offset + slope * along for offset, slope in self.sides)
        return np.clip(np.minimum(np.minimum(across - left, right - across), self.length - along) + margin + 0.5, 0, 1)

    def matches(self, other: "Lance") -> bool:
        return bool(np.hypot(*(self.entry - other.entry)) < 3 and self.heading @ other.heading > 0.97)


def _strip(picture: np.ndarray, entry: Floats, heading: Floats) -> np.ndarray:
    """A row for each pixel along the heading."""
    across = np.array([-heading[1], heading[0]])
    mapping = np.column_stack([across, heading, entry + MIDDLE - _HALF_STRIP * across])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpAffine(picture, mapping, (2 * _HALF_STRIP + 1, _STRIP_LENGTH), flags=flags))


def _edges(mean: np.ndarray, jitter: np.ndarray, level: float) -> tuple[Floats, Mask]:
    """Where each row first rises through `level`, and whether that edge is sharp and still."""
    rows, at = np.arange(len(mean)), np.maximum((mean > level).argmax(axis=1), 1)
    low, high = mean[rows, at - 1], mean[rows, at]
    rise = np.maximum(high - low, 1e-6)
    between = np.clip((level - low) / rise, 0, 1)
    moves = (jitter[rows, at - 1] * (1 - between) + jitter[rows, at] * between) / rise
    is_still = (
        (low <= level) & (high > level) & (moves < _MOST_JITTER) & (rise > 2 * (level - mean[:, 0]) / _MOST_EDGE_WIDTH)
    )
    return at - 1 + between, is_still


def _line(rows: np.ndarray, offsets: Floats) -> Floats:
    """A short stretch is taken to run straight along."""
    away = rows - rows.mean()
    slope = away @ offsets / (away @ away + 20)
    return np.array([offsets.mean() - slope * rows.mean(), slope])


def _trace(mean: np.ndarray, jitter: np.ndarray, entry: Floats, heading: Floats) -> Lance | None:
    strip, moving = _strip(mean, entry, heading), _strip(jitter, entry, heading)
    own = float(np.median(strip[:4, _HALF_STRIP]))
    level = (own + min(float(strip[2:6].max(axis=1).mean()), 1)) / 2
    halves = [np.s_[:, _HALF_STRIP::-1], np.s_[:, _HALF_STRIP:]]
    edges = [_edges(strip[half], moving[half], level) for half in halves]
    sides, ends = [], []
    for offsets, is_still in edges:
        rows = np.flatnonzero(is_still[:9])
        if len(rows) < 3:
            return None
        for _ in range(3):
            line = _line(rows, offsets[rows])
            follows = is_still & (np.abs(offsets - line[0] - line[1] * np.arange(len(offsets))) < 0.45)
            follows[: rows[0] + 1] = True
            ends.append(int(np.argmax(np.r_[~follows[:-1] & ~follows[1:], True])))
            if len(rows := np.flatnonzero((follows & is_still)[: ends[-1]])) < 3:
                return None
        sides.append(line)
    lines = np.array([-sides[0], sides[1]])
    length, bare = _tip(strip, lines, own, (ends[2] + ends[5]) / 2)
    return Lance(entry, heading, lines, length, bare)


def _tip(strip: np.ndarray, sides: Floats, own: float, straight: float) -> tuple[float, bool]:
    """At a step in brightness along the middle, if the sides show up to there. Else where they stop being straight."""
    rows = np.arange(len(strip))
    left, right = (offset + slope * rows for offset, slope in sides)

    def along(across: Floats) -> Floats:
        return np.asarray(ndimage.map_coordinates(strip, [rows, _HALF_STRIP + across], order=1, mode="nearest"), float)

    middle = along((left + right) / 2)
    # The sides' own blur and glare change along the lance, but far more slowly than a step.
    step = np.abs(np.r_[0, 0, middle[4:] - middle[:-4], 0, 0])
    is_step = (step > _LEAST_STEP) & (step >= np.roll(step, 1)) & (step > np.roll(step, -1)) & (rows > 3)
    shows = np.minimum(np.abs(along(left - 1.5) - middle), np.abs(along(right + 1.5) - middle)) > _LEAST_STEP / 2
    shows_to = max(straight, int(np.argmax(np.r_[~shows & (rows > straight), True])))
    steps = np.flatnonzero(is_step & (rows > straight - 6) & (rows < shows_to + 3))
    if not len(steps):
        return float(straight), False
    at = int(steps[0])
    before, peak, after = step[at - 1 : at + 2]
    length = at + (before - after) / (2 * (before - 2 * peak + after))
    return float(length), bool(middle[min(at + 4, len(middle) - 1)] > 0.8)


def without_shake(mean: np.ndarray, jitter: np.ndarray) -> np.ndarray:
    """The jitter beyond what a trembling camera explains. The rim shows how much that is."""
    slope = np.hypot(*np.gradient(mean))
    on_rim = slope.ravel()[_RIM] > 0.05
    shake = np.quantile(jitter.ravel()[_RIM][on_rim] / slope.ravel()[_RIM][on_rim], 0.6) if on_rim.any() else 0
    return np.asarray(jitter * min(1, _MOST_JITTER / (1.7 * shake + 1e-9)))


def find_lances(mean: np.ndarray, jitter: np.ndarray) -> list[Lance]:
    """`mean` is brightness over the fire's during a few seconds, and `jitter` its standard deviation."""
    is_dark = mean.ravel()[_ENTRY] < 0.68
    start = int(is_dark.argmin())
    bounds = np.flatnonzero(np.diff(np.r_[0, np.roll(is_dark, -start), 0])).reshape(-1, 2)
    slope_y, slope_x = np.gradient(mean)
    lances = []
    for first, stop in bounds[np.ptp(bounds, axis=1) < len(_ENTRY) / 9][:4].tolist():
        angle = (start + (first + stop - 1) / 2) * 2 * np.pi / len(_ENTRY)
        outward = np.array([np.cos(angle), np.sin(angle)])
        entry = _ENTRY_RADIUS * outward
        near = (np.hypot(X - entry[0], Y - entry[1]) < 7 + (stop - first) / 2) & (DISTANCE < _ENTRY_RADIUS)
        slopes = np.array([slope_x[near], slope_y[near]], float)
        heading = np.linalg.eigh(slopes @ slopes.T)[1][:, 0]
        if abs(heading @ outward) > 0.4 and (
            lance := _trace(mean, jitter, entry, -np.sign(heading @ outward) * heading)
        ):
            lances.append(lance)
    return lances


def still_patches(mean: np.ndarray, jitter: np.ndarray, usable: Mask) -> Mask:
    """Dark patches whose whole edge is sharp and still, such as a crust on the rim or the box behind a clock."""
    count, labels = cv2.connectedComponents(((mean < 0.62) & usable).astype(np.uint8))
    lit = cv2.dilate(((mean >= 0.62) & usable).astype(np.uint8), np.ones((3, 3), np.uint8))
    on_edge = (labels > 0) & (lit > 0)
    slope = np.hypot(*np.gradient(mean))[on_edge]
    is_still = (jitter[on_edge] < _MOST_JITTER * slope) & (slope > 0.7 / _MOST_EDGE_WIDTH)
    still, total = np.bincount(labels[on_edge], is_still, count), np.bincount(labels[on_edge], minlength=count)
    at_rim = np.bincount(labels[DISTANCE > RADIUS - 5], minlength=count) > 0
    return np.asarray(((still > 0.8 * total) & at_rim)[labels]).reshape(SIZE, SIZE)
