"""The plume sensor: frame after frame into measures, using only the past."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from estimators.arrays import Floats, Mask
from sensors.soft.plume import disc
from sensors.soft.plume.disc import DISTANCE, RADIUS, SIZE
from sensors.soft.plume.fire import FLAT, fire_map, fit_fire
from sensors.soft.plume.fixtures import Lance, find_lances, still_patches, without_shake
from sensors.soft.plume.freezing import Stillness
from sensors.soft.plume.masks import placed_mask
from sensors.soft.plume.measures import Measures, Seen, measure_plume
from sensors.soft.plume.peephole import LEAST_CONTRAST, Peephole, find_peephole, refine
from sensors.soft.plume.segmenting import Region, evened, plume_pixels, split
from sensors.sources.recordings.video import Frame, Grey

# Seconds between searches for a lost peephole, checks of its rim and the fire, and looks at the lance.
_SEARCH_S, _CHECK_S, _FIRST_LOOK_S, _LOOK_S = 0.4, 1.0, 2.0, 4.0
# Once the scene is known and the rim has stayed put, checks and looks are this much rarer.
_CALM = 3
_LEAST_LOOK_FRAMES, _LOOK_FRAMES = 4, 27
_LEAST_LIT, _FAINTEST_FIRE = 0.06, 4
_RIM_MARGIN, _LANCE_MARGIN = 2.2, 1.6
_OUTSIDE = disc.ring(RADIUS + 2.6, 48)
_NEVER = -1e18


@dataclass
class Exposure:
    """Sums of evened pictures and of their squares since `since_s`."""

    since_s: float = _NEVER
    last_s: float = _NEVER
    count: int = 0
    sums: np.ndarray = field(default_factory=lambda: np.zeros((2, SIZE, SIZE), np.float32))


@dataclass
class PlumeState:
    """`hole` is where the peephole last was, and `trouble` says why it is not seen there now."""

    size: tuple[int, int] = (0, 0)
    hole: Peephole | None = None
    trouble: int | None = Seen.SEARCHING
    searched_s: float = _NEVER
    checked_s: float = _NEVER
    fire_shape: Floats = field(default_factory=FLAT.copy)
    fire: float = 128.0
    lances: list[Lance] = field(default_factory=list)
    patches: Mask = field(default_factory=lambda: np.zeros((SIZE, SIZE), bool))
    looks: int = 0
    calm_checks: int = 0
    exposure: Exposure = field(default_factory=Exposure)
    stillness: Stillness = field(default_factory=Stillness)


class PlumeSensor:
    """`mask` is white where the plume may be, in the upright picture. It replaces the search for peephole and lance."""

    def __init__(self, mask: Grey | None = None, state: PlumeState | None = None) -> None:
        # On pictures this small, OpenCV's threads cost more than they save.
        cv2.setNumThreads(0)
        self._mask, self.state = mask, state or PlumeState()
        self._region: Region | None = None
        self._evening = 1 / fire_map(self.state.fire_shape)
        self._last: tuple[Grey, float] | None = None

    def glance(self, frame: Frame) -> Frame:
        """Take the working picture early, which is cheaper. It is used only if the peephole has not moved by then."""
        if self._region is not None and self.state.trouble is None:
            frame.glimpse = self.state.hole, disc.working_picture(frame, self._mapping)
        return frame

    def measure(self, frame: Frame, time_s: float) -> Measures:
        state, self._last = self.state, None
        if frame.luma.shape != state.size:
            self.state = state = PlumeState(frame.luma.shape)
        if state.trouble is None:
            found = self._measure(frame, time_s)
            if state.trouble is None:
                return found
            state.searched_s = _NEVER
        if time_s - state.searched_s >= _SEARCH_S * (_CALM if state.trouble == Seen.NOT_TUYERE else 1):
            self._search(frame, time_s)
            if state.trouble is None:
                return self._measure(frame, time_s)
        return Measures(Seen.SEARCHING if state.trouble is None else state.trouble)

    def _search(self, frame: Frame, time_s: float) -> None:
        state = self.state
        state.searched_s = time_s
        hole: Peephole | None
        if self._mask is not None:
            circle = placed_mask(self._mask, frame)[0]
            hole, is_dark = Peephole(circle[:2], np.eye(2) * circle[2]), False
        else:
            hole, is_dark = find_peephole(frame.luma)
        if hole is None:
            state.trouble = Seen.DARK if is_dark else Seen.NOT_TUYERE
            return
        if state.hole is None or abs(hole.radius_px / state.hole.radius_px - 1) > 0.1:
            state.lances, state.looks, state.fire_shape = [], 0, FLAT
        elif self._mask is None and (same := refine(frame.luma, Peephole(hole.centre, state.hole.shape), 0.06, 30)):
            # A bump moves the peephole and keeps its shape, which is known better than one frame shows it.
            hole = same[0] if same[0].distance(hole) < 0.05 else hole
        state.hole, state.trouble, state.checked_s, state.exposure = hole, None, _NEVER, Exposure()
        state.calm_checks, self._region = 0, None

    def _lay_out(self, frame: Frame) -> Region:
        state = self.state
        assert state.hole is not None
        self._mapping = disc.to_frame(state.hole)
        in_frame = disc.warp(np.full(frame.luma.shape, 255, np.uint8), self._mapping)
        if self._mask is not None:
            open_share = disc.warp(placed_mask(self._mask, frame)[1], self._mapping) / 255
            usable = cv2.erode((open_share > 0.99).astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
        else:
            open_share = np.clip(RADIUS + 0.5 - DISTANCE, 0, 1) * in_frame / 255
            usable = (DISTANCE < RADIUS - _RIM_MARGIN) & (cv2.erode(in_frame, np.ones((3, 3), np.uint8)) == 255)
            for lance in state.lances:
                open_share, usable = open_share * (1 - lance.cover(0)), usable & (lance.cover(_LANCE_MARGIN) < 0.5)
        self._clear_of_lances = usable
        usable = usable & (cv2.dilate(state.patches.astype(np.uint8), np.ones((3, 3), np.uint8)) == 0)
        self._region = Region.of(open_share * ~state.patches, usable, self._mapping[:, :2])
        entry = state.hole.shape @ state.lances[0].entry / RADIUS if state.lances else np.zeros(2)
        self._origin, self._hole_px = (float(entry[0]), float(entry[1])), math.pi * state.hole.radius_px**2
        return self._region

    def _measure(self, frame: Frame, time_s: float) -> Measures:
        state, region = self.state, self._region or self._lay_out(frame)
        is_glimpsed = frame.glimpse is not None and frame.glimpse[0] is state.hole
        picture = frame.glimpse[1] if is_glimpsed else disc.working_picture(frame, self._mapping)
        if state.checked_s == _NEVER:
            self._check(frame, time_s, picture, region)
        # The evened picture saturates at twice the expected fire, so a large change in exposure takes several turns.
        for _ in range(8):
            even = evened(picture, frame.black, self._evening, state.fire)
            found = split(even, region)
            fire = state.fire * found.fire / disc.EVEN
            if 0.7 < found.fire / disc.EVEN < 1.4 or max(fire, state.fire) <= _FAINTEST_FIRE:
                break
            state.fire = max(fire, _FAINTEST_FIRE)
        if (trouble := self._trouble(picture, frame.black + fire, found.lit_share)) is not None:
            state.trouble = trouble
            return Measures(trouble)
        self._last = even, found.edge
        if state.stillness.is_frozen(picture, region.usable, time_s):
            state.exposure = Exposure()
            return Measures(Seen.FROZEN)
        known, brightness = state.looks > 0 or self._mask is not None, fire / (frame.white - frame.black)
        if not known:
            measures = Measures(Seen.SEARCHING)
        elif found.edge:
            area, weighted, volume, direction_deg = measure_plume(*plume_pixels(even, region, found), self._origin)
            direction_deg = (direction_deg + 90 * frame.quarter_turns) % 360
            measures = Measures(Seen.NORMAL, area, weighted, volume, direction_deg, brightness, self._hole_px)
        else:
            measures = Measures(Seen.NO_COAL, 0, 0, 0, math.nan, brightness, self._hole_px)
        if self._mask is None:
            self._watch_fixtures(even, found.fire, time_s)
        if time_s - state.checked_s >= _CHECK_S * (_CALM if state.calm_checks >= 2 else 1):
            self._check(frame, time_s, picture, region)
        return measures

    def _trouble(self, picture: Grey, fire: float, lit_share: float) -> Seen | None:
        """Fire outside the rim means that the camera has moved."""
        outside = picture.ravel().take(_OUTSIDE)
        outside.sort()
        wall, brightest = int(outside[len(outside) // 4]), int(outside[-3])
        if fire - wall < LEAST_CONTRAST or lit_share < _LEAST_LIT:
            return Seen.DARK
        return Seen.SEARCHING if self._mask is None and brightest - wall > 0.6 * (fire - wall) else None

    def _check(self, frame: Frame, time_s: float, picture: Grey, region: Region) -> None:
        """Follow the fire's shape, and small movements of the camera."""
        state, is_first = self.state, self.state.checked_s == _NEVER
        assert state.hole is not None
        rounds, memory = (6, 0.1 * bool(state.looks)) if is_first else (2, 0.6)
        state.fire_shape = fit_fire(picture, region.usable, frame.black, state.fire_shape, rounds, memory)
        state.checked_s, self._evening = time_s, 1 / fire_map(state.fire_shape)
        if is_first or self._mask is not None:
            return
        found = refine(frame.luma, state.hole, max(0.05, 2 / state.hole.radius_px), 10)
        if found is None or found[1] < 0.15:
            state.trouble = Seen.SEARCHING
        elif found[0].distance(state.hole) > 0.012:
            state.hole, state.calm_checks, self._region = found[0], 0, None
        else:
            state.calm_checks += 1

    def _watch_fixtures(self, even: Grey, fire: float, time_s: float) -> None:
        state, exposure = self.state, self.state.exposure
        look_s = (_FIRST_LOOK_S, _LOOK_S, _CALM * _LOOK_S)[min(state.looks, 2)]
        if time_s - exposure.last_s < look_s / _LOOK_FRAMES:
            return
        share = even * np.float32(1 / fire)
        cv2.accumulate(share, exposure.sums[0])
        cv2.accumulateSquare(share, exposure.sums[1])
        exposure.since_s, exposure.last_s = exposure.since_s if exposure.count else time_s, time_s
        exposure.count += 1
        if time_s - exposure.since_s < look_s or exposure.count < _LEAST_LOOK_FRAMES:
            return
        mean, square = exposure.sums / exposure.count
        jitter = without_shake(mean, np.sqrt(np.maximum(square - mean * mean, 0)))
        state.lances = _merged(state.lances, find_lances(mean, jitter), mean)
        state.patches = still_patches(mean, jitter, self._clear_of_lances) if state.looks else state.patches
        state.looks, state.exposure, self._region = state.looks + 1, Exposure(), None

    def outlines(self) -> tuple[list[Floats], list[Floats]]:
        """Of the last frame's plume, and of the region that was searched for it, as points in the frame."""
        if self._last is None:
            return [], []
        even, edge = self._last
        size, usable = (4 * SIZE, 4 * SIZE), self._clear_of_lances & ~self.state.patches
        region = cv2.GaussianBlur(cv2.resize(usable.astype(np.float32), size), (0, 0), 3) > 0.5
        plume = region & (cv2.resize(even, size) < edge)

        def traced(mask: np.ndarray) -> list[Floats]:
            contours = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
            return [((each[:, 0] + 0.5) / 4 - 0.5) @ self._mapping[:, :2].T + self._mapping[:, 2] for each in contours]

        return traced(plume), traced(region)


def _merged(known: list[Lance], found: list[Lance], mean: np.ndarray) -> list[Lance]:
    """A lance that the cloud hides is still there. It is forgotten only when fire is seen in its place."""
    kept = []
    for lance in known:
        cover = (lance.cover(-1) > 0.5) & (DISTANCE < RADIUS - _RIM_MARGIN)
        if not cover.any() or np.mean(mean[cover] > 0.8) > 0.1:
            continue
        anew = next((other for other in found if other.matches(lance)), None)
        found = [other for other in found if other is not anew]
        kept.append(anew if anew and (anew.bare or not lance.bare) else lance)
    return (kept + found)[:4]
