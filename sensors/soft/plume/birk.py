"""The paper's method (birk-7, section 2), as the baseline.

It counts the lance as plume, loses a core that never changes, and finds a plume in an empty fire.
"""

import math

import cv2
import numpy as np

from estimators.arrays import Floats
from sensors.soft.plume.masks import placed_mask
from sensors.soft.plume.measures import GREY_OFFSET, Measures, Seen, measure_plume, moment_terms
from sensors.sources.recordings.video import Frame, Grey

# The paper gathers differences for minutes. Here the region is first drawn after seconds, and then kept up.
_GATHER_S = 4.0
_BRUSH = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))


def _otsu(values: Grey) -> float:
    return cv2.threshold(values, 0, 255, cv2.THRESH_BINARY | cv2.THRESH_OTSU)[0]


class PaperSensor:
    def __init__(self, mask: Grey | None = None) -> None:
        self._mask, self._last, self._drawn_s = mask, np.empty((0, 0), np.uint8), 0.0

    def measure(self, frame: Frame, time_s: float) -> Measures:
        luma = frame.luma
        if luma.shape != self._last.shape:
            self._last, self._motion, self._drawn_s = luma, np.zeros(luma.shape, np.float32), time_s
            self._region = np.zeros(luma.shape, bool) if self._mask is None else placed_mask(self._mask, frame)[1] > 0
        self._motion += cv2.absdiff(luma, self._last)
        self._last, self._plume = luma.copy(), np.zeros(luma.shape, bool)
        if self._mask is None and time_s - self._drawn_s >= _GATHER_S:
            motion = np.log1p(self._motion)
            scaled = (motion * (255 / max(float(motion.max()), 1))).astype(np.uint8)
            moving = cv2.morphologyEx((scaled > _otsu(scaled)).astype(np.uint8), cv2.MORPH_OPEN, _BRUSH)
            self._region, self._drawn_s = cv2.morphologyEx(moving, cv2.MORPH_CLOSE, _BRUSH) > 0, time_s
        if not self._region.any():
            return Measures(Seen.SEARCHING)
        inside = luma[self._region]
        edge = _otsu(inside)
        dark = cv2.morphologyEx(((luma <= edge) & self._region).astype(np.uint8), cv2.MORPH_OPEN, _BRUSH)
        count, labels, sizes, _ = cv2.connectedComponentsWithStats(cv2.morphologyEx(dark, cv2.MORPH_CLOSE, _BRUSH))
        fire = max(float(inside[inside >= min(edge, inside.max())].mean()) - frame.black, 1)
        brightness, region_px = fire / (frame.white - frame.black), float(len(inside))
        if count < 2:
            return Measures(Seen.NO_COAL, 0, 0, 0, math.nan, brightness, region_px)
        self._plume = labels == 1 + sizes[1:, cv2.CC_STAT_AREA].argmax()
        y, x = np.nonzero(self._plume)
        density = 1 / (np.maximum(luma[y, x] - float(frame.black), 0) / fire + GREY_OFFSET)
        terms = moment_terms(x - x.mean(), y - y.mean(), np.ones(len(x)))
        area, weighted, volume, direction_deg = measure_plume(terms, density, (0, 0))
        direction_deg = (direction_deg + 90 * frame.quarter_turns) % 180
        return Measures(Seen.NORMAL, area, weighted, volume, direction_deg, brightness, region_px)

    def outlines(self) -> tuple[list[Floats], list[Floats]]:
        def traced(mask: np.ndarray) -> list[Floats]:
            contours = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
            return [contour[:, 0].astype(float) for contour in contours]

        return traced(self._plume), traced(self._region)
