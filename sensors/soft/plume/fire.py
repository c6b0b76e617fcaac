"""The smooth shape of the fire behind the plume."""

import cv2
import numpy as np

from estimators.arrays import Floats
from sensors.soft.plume.disc import RADIUS, SIZE, X, Y
from sensors.sources.recordings.video import Grey

_x, _y = X.ravel() / RADIUS, Y.ravel() / RADIUS
_squared = _x * _x + _y * _y
_TERMS = np.array([np.ones_like(_x), _x, _y, _squared - 0.5, (_squared - 0.5) ** 2, _x * _x - _y * _y, 2 * _x * _y])
# Under a large cloud the fire is taken to go on much as it is where it can be seen.
_STIFFNESS = np.diag([1e-6, 3, 3, 0.6, 0.6, 5, 5])
_SPARSE = np.s_[1::3, 1::3]
_SPARSE_TERMS = _TERMS.reshape(-1, SIZE, SIZE)[:, *_SPARSE].reshape(len(_TERMS), -1).astype(float)
_inside = _SPARSE_TERMS[:, _squared.reshape(SIZE, SIZE)[_SPARSE].ravel() < 1]
_HOLD = np.cov(_inside) * _inside.shape[1]
_CLEARANCE = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (7, 7))
FLAT = np.zeros(len(_TERMS) - 1)


def fire_map(shape: Floats) -> np.ndarray:
    return np.exp(shape.astype(np.float32) @ _TERMS[1:]).reshape(SIZE, SIZE)


def fit_fire(picture: Grey, usable: Grey, black: int, shape: Floats, rounds: int, memory: float) -> Floats:
    """A polynomial in the logarithm of brightness, fitted well clear of all that is dark.

    It starts from `shape` and is held to it by `memory`, which matters where a cloud hides the fire.
    """
    light = np.log(np.maximum(picture[_SPARSE].ravel() - float(black), 1))
    is_usable = usable[_SPARSE].ravel() > 0
    if is_usable.sum() < 30:
        return shape
    level = np.sort((light - shape @ _SPARSE_TERMS[1:])[is_usable])[int(0.88 * is_usable.sum())] - 0.05
    fitted, held = np.r_[level, shape], memory * _HOLD
    for _ in range(rounds):
        residual = light - fitted @ _SPARSE_TERMS
        is_dark = ((residual < -0.28) & is_usable).reshape(SIZE // 3, -1).astype(np.uint8)
        weights = (is_usable & (cv2.dilate(is_dark, _CLEARANCE).ravel() == 0)) / (
            1 + (residual / np.where(residual < 0, 0.06, 0.2)) ** 2
        )
        if weights.sum() < 10:
            break
        weighted = _SPARSE_TERMS * weights
        fitted = np.linalg.solve(
            weighted @ _SPARSE_TERMS.T + _STIFFNESS + held, weighted @ light + held @ np.r_[0, shape]
        )
    return fitted[1:]
