"""Measures on a gain matrix, which may be a frequency response. The sources are in Birk's thesis, chapter 1."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from estimators.arrays import Floats
from estimators.interaction.scaling import least_by_scaling, similarity_scales, unit_free, unit_free_scales

_SINGULAR = 1e-9


def rank(gain: np.ndarray) -> int:
    """Judged without the units, so that a loop measured in small numbers is not taken for a missing one."""
    values = np.linalg.svd(unit_free(gain), compute_uv=False)
    return int(np.count_nonzero(values > _SINGULAR * values[0]))


def relative_gains(gain: np.ndarray) -> np.ndarray:
    """Bristol's array of one matrix or of a stack. A non-square one takes the pseudo-inverse, and then has units.

    The transpose is the plain one, also for complex gains: with the conjugate, the rows would not sum to 1.
    """
    rows, columns = gain.shape[-2:]
    left, right = unit_free_scales(np.abs(gain).reshape(-1, rows, columns).mean(axis=0))
    # Only the scalings that leave the array as it is.
    scaled = gain * (left[:, None] if rows <= columns else 1) * (right if columns <= rows else 1)
    return scaled * np.linalg.pinv(scaled, rcond=1e-15).swapaxes(-1, -2)


def relative_interactions(gain: np.ndarray) -> np.ndarray:
    """1 / relative gain - 1, which is zero without interaction and infinite where the relative gain is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 / relative_gains(gain) - 1


def rijnsdorp(gain: np.ndarray) -> np.ndarray:
    """Of 2 by 2 gains paired on the diagonal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return gain[..., 0, 1] * gain[..., 1, 0] / (gain[..., 0, 0] * gain[..., 1, 1])


def niederlinski(gain: np.ndarray) -> float:
    """Of a steady-state gain paired on the diagonal. Below zero, loops that are each stable are unstable together."""
    return float(np.linalg.det(gain / np.diag(gain)).real) if np.diag(gain).all() else np.nan


def block_relative_gains(
    gain: np.ndarray, outputs: Sequence[int], inputs: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The left and the right one, of a square gain. Both are the identity for a block that can be controlled alone."""
    block, of_inverse = gain[np.ix_(outputs, inputs)], np.linalg.inv(gain)[np.ix_(inputs, outputs)]
    return block @ of_inverse, of_inverse @ block


def mu_interaction(gain: np.ndarray) -> float:
    """1 / mu of the relative error that pairing on the diagonal makes. Each loop's |T| must stay below it.

    It takes the bound on mu by scaling, which is exact for up to three loops and on the safe side for more.
    """
    count = len(gain)
    if not np.diag(gain).all():
        return np.nan
    error = gain / np.diag(gain) - np.eye(count)
    if not np.linalg.matrix_power(np.abs(error) > 0, count).any():
        return np.inf
    scales = similarity_scales(np.abs(error))
    return 1 / least_by_scaling(error * scales[:, None] / scales, np.eye(count), -np.eye(count), condition=False)


def condition_number(gain: np.ndarray) -> Floats:
    values = np.linalg.svd(gain, compute_uv=False)
    with np.errstate(divide="ignore", invalid="ignore"):
        return values[..., 0] / values[..., -1]


def minimised_condition_number(gain: np.ndarray, scaled: Literal["both", "inputs", "outputs"] = "both") -> float:
    """The least condition number over all units of the inputs, the outputs or both."""
    rows, columns = gain.shape
    left, right = unit_free_scales(gain)
    picks = np.eye(rows + columns)
    by_row, by_column = scaled != "inputs", scaled != "outputs"
    start = gain * (left[:, None] if by_row else 1) * (right if by_column else 1)
    return least_by_scaling(start, picks[:rows] * by_row, picks[rows:] * by_column, condition=True)
