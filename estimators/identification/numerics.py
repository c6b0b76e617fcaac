"""Guards for sums that can be badly scaled or break down."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.arrays import Floats


def solve_normal(matrix: Floats, right: Floats, damping: float) -> Floats:
    """A damped solve that does not depend on the scale of each unknown."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-30 * max(np.diag(matrix).max(), 1e-200)))[:, None]
    scaled = matrix / scale / scale.T + damping * np.eye(len(matrix))
    return (np.linalg.solve(scaled, right.reshape(len(matrix), -1) / scale) / scale).reshape(right.shape)


def attempt(make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """None where the numbers break down, which only rules that candidate out."""
    try:
        with np.errstate(all="ignore"):
            return make(*arguments, **options)
    except (np.linalg.LinAlgError, ValueError):
        return None
