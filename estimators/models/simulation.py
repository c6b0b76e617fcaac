"""Discrete-time simulation, many samples to a matrix product."""

import numpy as np

from estimators.arrays import Floats

_BLOCK = 32


def observability(a: Floats, c: Floats, samples: int) -> Floats:
    """C A^t for each sample t, indexed by sample, output and state."""
    rows, power = c[None], a
    while len(rows) < samples:
        rows = np.concatenate([rows, rows[: samples - len(rows)] @ power])
        # Numbers that are about to underflow are very slow to multiply.
        power = power @ power
        power[np.abs(power) < 1e-100] = 0
    return rows[:samples]


def simulate_discrete(a: Floats, b: Floats, c: Floats, d: Floats, u: Floats, state: Floats) -> Floats:
    (count, inputs), outputs, order = u.shape, len(c), len(a)
    blocks = -(-count // _BLOCK)
    held = np.zeros((blocks * _BLOCK, inputs))
    held[:count] = u
    held = held.reshape(blocks, _BLOCK * inputs)

    seen = observability(a, c, _BLOCK)
    markov = np.concatenate([d[None], seen[:-1] @ b, np.zeros((1, outputs, inputs))])
    lag = np.subtract.outer(np.arange(_BLOCK), np.arange(_BLOCK))
    within = markov[np.where(lag >= 0, lag, -1)].transpose(0, 2, 1, 3).reshape(_BLOCK * outputs, _BLOCK * inputs)
    pushes = held @ observability(a.T, b.T, _BLOCK)[::-1].reshape(_BLOCK * inputs, order)
    across, states = np.linalg.matrix_power(a, _BLOCK), np.empty((blocks, order))
    for block in range(blocks):
        states[block] = state
        state = across @ state + pushes[block]
    y = states @ seen.reshape(_BLOCK * outputs, order).T + held @ within.T
    return y.reshape(-1, outputs)[:count]
