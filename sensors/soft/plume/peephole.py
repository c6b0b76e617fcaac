"""Finding the peephole as an ellipse. Often only a crescent of it is bright, so it is fitted to its rim alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from estimators.arrays import Floats
from sensors.sources.recordings.video import Grey

# Fire must be this many grey levels over its surroundings.
LEAST_CONTRAST = 22
_SEARCH_PX = 200
_RAYS = 90
_ANGLES = np.arange(_RAYS) * 2 * np.pi / _RAYS
_OUTWARD = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_LEAST_RIM_SEEN = 0.3
_MOST_SQUEEZE = 2.0
# A crescent fits many ellipses, and the roundest of them is the likeliest.
_ROUNDNESS, _SQUEEZE_COST = 1.0, 0.4
_HALVES = [np.isin(range(6), chosen).astype(float) for chosen in [*combinations(range(6), 3), range(6)]]


@dataclass(frozen=True)
class Peephole:
    """The points `centre` + `shape` u, in pixels, for all u within the unit circle. `shape` is symmetric."""

    centre: Floats
    shape: Floats

    @property
    def radius_px(self) -> float:
        return float(np.sqrt(np.linalg.det(self.shape)))

    @property
    def squeeze(self) -> float:
        """The logarithm of the ratio of its axes."""
        return float(np.ptp(np.log(np.linalg.eigvalsh(self.shape))))

    def radii(self, points: Floats) -> Floats:
        """For points in rows: 1 on the rim."""
        return np.asarray(np.linalg.norm((points - self.centre) @ np.linalg.inv(self.shape), axis=1))

    def distance(self, other: "Peephole") -> float:
        """The furthest that the rim would have to move, in radii."""
        apart = (other.centre - self.centre)[:, None] + (other.shape - self.shape) @ _OUTWARD
        return float(np.hypot(*apart).max() / self.radius_px)


def _fit(points: Floats, weights: Floats, near: Peephole, stiffness: float) -> Peephole | None:
    """The ellipse through points. Where they cover only an arc, `stiffness` keeps its shape near that of `near`."""
    x, y = ((points - near.centre) @ np.linalg.inv(near.shape)).T
    terms = np.array([x * x - y * y, 2 * x * y, x, y, np.ones_like(x)])
    normal = (terms * weights) @ terms.T + np.diag([stiffness, stiffness, 1e-9, 1e-9, 1e-9])
    a, b, c, d, e = np.linalg.solve(normal, -(terms * weights) @ (x * x + y * y))
    if a * a + b * b > 0.6:
        return None
    form = np.array([[1 + a, b], [b, 1 - a]])
    centre = -np.linalg.solve(form, [c, d]) / 2
    if (size := centre @ form @ centre - e) <= 0:
        return None
    squares, axes = np.linalg.eigh(near.shape @ np.linalg.inv(form) @ near.shape * size)
    if squares[1] > _MOST_SQUEEZE**2 * squares[0]:
        return None
    return Peephole(near.centre + near.shape @ centre, axes * np.sqrt(squares) @ axes.T)


def _rim_points(picture: Grey, hole: Peephole, reach: float) -> tuple[Floats, Floats]:
    """On each ray, the steepest fall in brightness within `reach` radii of the rim, and how plain it is from 0 to 1."""
    radii = 1 + reach * np.linspace(-1.5, 1.5, 25)
    x, y = (hole.centre[:, None, None] + (hole.shape @ _OUTWARD)[:, :, None] * radii).astype(np.float32)
    rays = cv2.blur(
        cv2.remap(picture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(np.float32), (3, 1)
    )
    fall = rays[:, :-2] - rays[:, 2:]
    at, each = 3 + fall[:, 3:-3].argmax(axis=1), np.arange(_RAYS)
    before, steepest, after = fall[each, at - 1], fall[each, at], fall[each, at + 1]
    between = np.clip((before - after) / np.minimum(2 * (before - 2 * steepest + after), -1e-6), -0.5, 0.5)
    points = hole.centre + (hole.shape @ _OUTWARD * (radii[at + 1] + between * (radii[1] - radii[0]))).T
    # Behind a cloud the rim is faint, but still a step where glare is a slope.
    step = steepest - np.maximum(np.sort(fall, axis=1)[:, 6], 0)
    plainness = np.clip(step / max(0.12 * np.sort(step)[-_RAYS // 6], 2.5), 0, 1) ** 2
    in_picture = ((points > 1.5) & (points < np.array(picture.shape[::-1]) - 2.5)).all(axis=1)
    return points, plainness * in_picture * (steepest >= np.maximum(before, after))


def refine(picture: Grey, hole: Peephole, reach: float, stiffness: float) -> tuple[Peephole, float] | None:
    """The ellipse on the rim near `hole`, and the share of its rim that is seen."""
    points, plainness = _rim_points(picture, hole, reach)
    fitted: Peephole | None = hole
    for tolerance in (reach, reach / 2, max(reach / 4, 0.012)):
        assert fitted is not None
        weights = plainness / (1 + ((fitted.radii(points) - 1) / tolerance) ** 4)
        if weights.sum() < 0.15 * _RAYS or (fitted := _fit(points, weights, hole, stiffness)) is None:
            return None
    assert fitted is not None
    on_rim = np.abs(fitted.radii(points) - 1) < max(0.02, 0.7 / fitted.radius_px)
    return fitted, float(plainness[on_rim].sum() / _RAYS)


def _outline(bright: Grey) -> Floats:
    """The points of the bright patches that lie on their common convex hull, in order round it."""
    contours = cv2.findContours(bright, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    sizes = np.array([cv2.contourArea(contour) for contour in contours])
    if not len(sizes) or sizes.max() < 30:
        return np.empty((0, 2))
    points = np.vstack([contour for contour, size in zip(contours, sizes, strict=True) if size > 0.12 * sizes.max()])
    hull = cv2.polylines(np.zeros_like(bright), [cv2.convexHull(points)], True, (1,), 2)
    hull[[0, -1]] = hull[:, [0, -1]] = 0
    points = points[:, 0][hull[points[:, 0, 1], points[:, 0, 0]] > 0].astype(float)
    return points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T))] if len(points) else points


def _guesses(outline: Floats) -> Iterator[Peephole]:
    """The best near-circle and the best ellipse through half the outline, since the cloud's edge may be the rest."""
    if len(outline) < 20:
        return
    circle = Peephole(outline.mean(axis=0), np.eye(2) * np.sqrt(outline.var(axis=0).sum()))
    sixth = np.arange(len(outline)) * 6 // len(outline)
    for stiffness in (1, 0.002):
        best, best_score = None, 0.0
        for chosen in _HALVES:
            hole = _fit(outline, chosen[sixth], circle, stiffness * len(outline))
            if hole is not None and 6 < hole.radius_px < 4 * circle.radius_px:
                off = (hole.radii(outline) - 1) * min(hole.radius_px, 40)
                if (score := np.exp(-(off**2)).sum() - 2 * (off > 2).sum()) > best_score:
                    best, best_score = hole, score
        if best:
            yield best


def _is_lit_hole(small: Grey, hole: Peephole, wall: float, fire: float) -> bool:
    """Bright within and dark all round, apart from a little text."""
    rows, columns = np.indices(small.shape)[:, ::2, ::2]
    radii = hole.radii(np.column_stack([columns.ravel(), rows.ravel()]).astype(float))
    is_bright, inside, outside = small[::2, ::2].ravel() > (wall + fire) / 2, radii < 1, radii > 1.1
    in_view = 4 * inside.sum() / (np.pi * hole.radius_px**2)
    stray = is_bright[outside].sum() / max(is_bright[inside].sum(), 1)
    return bool(in_view > 0.6 and is_bright[inside].mean() > 0.1 and outside.mean() > 0.03 and stray < 0.2)


def find_peephole(luma: Grey) -> tuple[Peephole | None, bool]:
    """The peephole if there is one, and whether the picture is too dark to hold one."""
    step = max(1, max(luma.shape) // (2 * _SEARCH_PX))
    scale = max(1, max(luma.shape) / _SEARCH_PX)
    size = max(1, round(luma.shape[1] / scale)), max(1, round(luma.shape[0] / scale))
    small = cv2.resize(np.ascontiguousarray(luma[::step, ::step]), size, interpolation=cv2.INTER_AREA)
    # Thin bright strokes are a burnt-in clock.
    small = cv2.morphologyEx(small, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    counts = np.cumsum(np.bincount(small.ravel(), minlength=256))
    wall, fire = counts.searchsorted([0.03 * small.size, 0.996 * small.size]).tolist()
    if fire - wall < LEAST_CONTRAST:
        return None, fire < 100
    best, best_score = None, _LEAST_RIM_SEEN
    for share in (0.45, 0.2, 0.65):
        for guess in _guesses(_outline((small > wall + share * (fire - wall)).astype(np.uint8))):
            found = refine(small, guess, max(0.08, 2 / guess.radius_px), _ROUNDNESS)
            found = found and refine(small, found[0], max(0.06, 2 / guess.radius_px), _ROUNDNESS)
            score = found[1] - _SQUEEZE_COST * found[0].squeeze if found else 0
            if found and score > best_score and _is_lit_hole(small, found[0], wall, fire):
                best, best_score = found[0], score
        if best_score > 0.75:
            break
    if best is None:
        return None, bool(np.mean(small > (wall + fire) / 2) < 0.02 and wall < 100)
    stretch = np.array(luma.shape[::-1]) / size
    hole = Peephole((best.centre + 0.5) * stretch - 0.5, best.shape * stretch.mean())
    exact = refine(luma, hole, max(0.05, 2 / hole.radius_px), _ROUNDNESS)
    return (exact[0] if exact else hole), False
