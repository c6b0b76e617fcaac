"""A plant's gain and offsets from its steady states, as in Honc's section 2."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError

_SHORTEST_HOLD = 15


@dataclass(frozen=True)
class SteadyFit:
    """y = gain u + offset. The standard errors are NaN where there is no spare steady state."""

    gain: Floats
    offset: Floats
    gain_error: Floats
    count: int


def _noise(values: Floats) -> Floats:
    """From the steps between rows, which a few large moves do not spoil."""
    return np.nanmedian(np.abs(np.diff(values, axis=0)), axis=0) / 0.954


def find_steady_states(u: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The means over the last third of each hold of the inputs in which the outputs have stopped moving."""
    band = np.maximum(8 * _noise(u), 0.01 * (np.nanmax(u, axis=0) - np.nanmin(u, axis=0)))
    usable, edges = np.isfinite(np.hstack([u, y]).sum(axis=1)), [0]
    while edges[-1] < len(u):
        start, reach = edges[-1], 64
        while (inside := (np.abs(u[start : start + reach] - u[start]) <= band).all(axis=1)).all():
            if start + reach >= len(u):
                break
            reach *= 4
        edges.append(start + max(int(np.argmin(np.r_[inside, False])), 1))
    spread, noise, found, lengths, rises = np.nanstd(y, axis=0) + 1e-300, _noise(y), [], [], []
    for start, stop in pairwise(edges):
        last = slice(stop - (stop - start) // 3, stop)
        if stop - start >= _SHORTEST_HOLD and usable[last].all():
            early, late = np.array_split(y[last], 2)
            if (np.abs(late.mean(0) - early.mean(0)) <= 0.02 * spread + 5 * noise / np.sqrt(len(late))).all():
                found.append(np.r_[u[last].mean(axis=0), y[last].mean(axis=0)])
                away = np.linalg.norm((y[start:stop] - y[last].mean(axis=0)) / spread, axis=1)
                lengths.append(stop - start)
                rises.append(float(np.argmax(away < 0.37 * away[0])) if away[0] > 0.3 else np.nan)
    table = np.reshape(found, (len(found), u.shape[1] + y.shape[1]))
    if np.isfinite(rises).any():
        # A short hold can look calm in the noise, so it must also have lasted several of the plant's rise times.
        table = table[np.array(lengths) >= 5 * np.nanmedian(rises)]
    return table[:, : u.shape[1]], table[:, u.shape[1] :]


def fit_steady_states(u: Floats, y: Floats) -> SteadyFit:
    """A row is a steady state."""
    usable = np.isfinite(np.hstack([u, y])).all(axis=1)
    u, y = u[usable], y[usable]
    count, inputs = u.shape
    if count <= inputs:
        raise InputError(
            f"There are too few steady states: {count}, and {inputs} inputs need at least {inputs + 1}. "
            "Step each input on its own, and hold it until the outputs have settled."
        )
    spread = u.std(axis=0)
    moved = (u - u.mean(axis=0)) / np.where(spread > 0, spread, 1)
    if np.linalg.svd(moved, compute_uv=False)[-1] < 0.02 * np.sqrt(count):
        raise InputError("In the steady states, an input never moves or some only move together. Step each on its own.")
    inverse = np.linalg.pinv(moved) / spread[:, None]
    gain = (inverse @ y).T
    offset = y.mean(axis=0) - gain @ u.mean(axis=0)
    variance = ((y - u @ gain.T - offset) ** 2).sum(axis=0) / (count - inputs - 1 or np.nan)
    return SteadyFit(gain, offset, np.sqrt(np.outer(variance, (inverse**2).sum(axis=1))), count)
