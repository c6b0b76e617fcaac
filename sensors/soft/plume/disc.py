"""The working picture: the peephole mapped onto one small circle, whatever the camera's size, angle and position."""

import cv2
import numpy as np

from estimators.arrays import Floats
from sensors.soft.plume.peephole import Peephole
from sensors.sources.recordings.video import Frame, Grey

SIZE = 96
RADIUS = 43.0
MIDDLE = (SIZE - 1) / 2
Y, X = (np.indices((SIZE, SIZE)) - MIDDLE).astype(np.float32)
DISTANCE = np.hypot(X, Y)
# The fire's usual brightness in a picture that has been divided by the fire's shape.
EVEN = 128


def to_frame(hole: Peephole) -> Floats:
    """The affine map from the working picture to the frame."""
    stretch = hole.shape / RADIUS
    return np.column_stack([stretch, hole.centre - stretch @ (MIDDLE, MIDDLE)])


def warp(picture: Grey, mapping: Floats) -> Grey:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpAffine(picture, mapping, (SIZE, SIZE), flags=flags), np.uint8)


def working_picture(frame: Frame, mapping: Floats) -> Grey:
    """Of an interlaced frame only one field is used, since the other shows another instant."""
    picture = warp(frame.luma[::2], mapping / [[1], [2]]) if frame.interlaced else warp(frame.luma, mapping)
    return np.asarray(cv2.GaussianBlur(picture, (3, 3), 0), np.uint8)


def ring(radius: float, count: int) -> np.ndarray:
    """Flat indices of pixels round a circle."""
    angles = np.arange(count) * 2 * np.pi / count
    rows, columns = (np.rint(MIDDLE + radius * turn(angles)).astype(np.intp) for turn in (np.sin, np.cos))
    return rows * SIZE + columns
