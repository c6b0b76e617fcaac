"""Checks on the numbers that make a model."""

from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError


def check_sample_time(dt: float) -> None:
    if not (np.isfinite(dt) and dt > 0):
        raise InputError(f"dt is {dt}. It must be a positive number of seconds, or null for continuous time.")


def finite_array(name: str, values: Any, dimensions: int) -> Floats:
    try:
        array = np.array(values, float, ndmin=dimensions)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.ndim != dimensions or not np.isfinite(array).all():
        shape = "a list of finite numbers" if dimensions == 1 else "rows of finite numbers, all of one length"
        raise InputError(f"{name} must be {shape}.")
    return array
