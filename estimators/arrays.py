"""Names for the array types used throughout, and their form in JSON."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def plain(values: ArrayLike | None) -> Any:
    """Numbers for JSON, with null for whatever is not finite."""
    if values is None:
        return None
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array + 0.0, np.array(None)).tolist()
