"""Diagonal scalings that take the units out of a matrix."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from estimators.arrays import Floats

_SWEEPS = 30


def unit_free_scales(matrix: np.ndarray) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns that give the same scaled matrix whatever the units were.

    A least-squares fit to the logarithms removes the units exactly. Sinkhorn's sweeps then undo the pull of
    elements that are nearly zero.
    """
    size = np.abs(matrix)
    rows, columns = np.nonzero(size)
    incidence = np.hstack([np.eye(len(size))[rows], np.eye(size.shape[1])[columns]])
    logs = np.linalg.lstsq(incidence, -np.log(size[rows, columns]), rcond=None)[0]
    left, right = np.exp(logs[: len(size)]), np.exp(logs[len(size) :])
    for _ in range(_SWEEPS):
        # Rows and columns are scaled at once, so that the result is the same for the transpose.
        scaled = size * np.outer(left, right)
        by_row, by_column = scaled.mean(axis=1), scaled.mean(axis=0)
        left = left / np.sqrt(np.where(by_row > 0, by_row, 1))
        right = right / np.sqrt(np.where(by_column > 0, by_column, 1))
    return left, right


def unit_free(matrix: np.ndarray) -> np.ndarray:
    return matrix * np.outer(*unit_free_scales(matrix))


def similarity_scales(size: Floats, sweeps: int = _SWEEPS) -> Floats:
    """For square matrices of magnitudes, the d that makes d_i m_ij / d_j smallest in the Frobenius norm (Osborne)."""
    count = size.shape[-1]
    squares, scales = size**2 * (1 - np.eye(count)), np.ones(size.shape[:-1])
    for _ in range(sweeps):
        for index in range(count):
            row = (squares[..., index, :] / scales).sum(axis=-1) * scales[..., index]
            column = (squares[..., index] * scales).sum(axis=-1) / scales[..., index]
            # A loop that only gives or only takes would be scaled without end.
            scales[..., index] *= np.sqrt((column + 1e-12) / (row + 1e-12))
    return np.sqrt(scales)


def unit_free_gain(responses: np.ndarray) -> Floats:
    """The largest singular value of square responses after Osborne's scaling: a close upper bound on mu."""
    scales = similarity_scales(np.abs(responses), 6)
    return np.linalg.svd(responses * scales[..., :, None] / scales[..., None, :], compute_uv=False)[..., 0]


def least_by_scaling(matrix: np.ndarray, row_map: Floats, column_map: Floats, *, condition: bool) -> float:
    """The least norm, or condition number, with rows scaled by exp(row_map x) and columns by exp(column_map x).

    The extreme singular values meet at the optimum, where they have no gradient. Schatten norms of rising power do.
    """

    def singular(x: Floats) -> tuple[Floats, Floats]:
        scaled = matrix * np.exp(np.clip(np.add.outer(row_map @ x, column_map @ x), -200, 200))
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        return np.log(np.maximum(values, 1e-300)), np.abs(left.T) ** 2 @ row_map + np.abs(right) ** 2 @ column_map

    def smoothed(power: float) -> Callable[[Floats], tuple[float, Floats]]:
        def cost(x: Floats) -> tuple[float, Floats]:
            (logs, slopes), total, gradient = singular(x), 0.0, np.zeros(len(x))
            for sign, extreme in [(1, logs[0]), (-1, logs[-1])][: 1 + condition]:
                shares = np.exp(sign * power * (logs - extreme))
                total += sign * extreme + np.log(shares.sum()) / power
                gradient += sign * shares @ slopes / shares.sum()
            return total, gradient

        return cost

    x = np.zeros(row_map.shape[1])
    for power in (2.0, 30.0, 1000.0):
        x = optimize.minimize(smoothed(power), x, jac=True, method="L-BFGS-B", options={"maxiter": 60}).x
    logs = singular(x)[0]
    return float(np.exp(logs[0] - condition * logs[-1]))
