"""Today's PI loops, as a log of set-points, outputs and valve demands shows them."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.models import Element, TransferModel

_SPAN_ROWS = 4
_LEAST_EXPLAINED = 0.9


def estimate_pi(setpoint: Floats, output: Floats, valve: Floats) -> tuple[Floats, int, float]:
    """The proportional and integral gain a row, the rows by which the valve is late, and the share explained.

    Moves over a few rows are used, which rounding in the log disturbs less. The set-point has a proportional gain
    of its own, since many controllers leave it out.
    """
    fits = []
    for late in (0, 1):
        steps = np.column_stack([-np.diff(output), (setpoint - output)[1:], np.diff(setpoint)])
        table = np.column_stack([steps[: len(steps) - late], np.diff(valve)[late:]])
        table = np.lib.stride_tricks.sliding_window_view(table, _SPAN_ROWS, axis=0).sum(axis=2)
        table = table[np.isfinite(table).all(axis=1)]
        table -= table.mean(axis=0)
        gains = np.linalg.lstsq(table[:, :3], table[:, 3], rcond=None)[0]
        fits.append(
            (gains[:2], late, float(1 - np.var(table[:, 3] - table[:, :3] @ gains) / (table[:, 3].var() or np.nan)))
        )
    return max(fits, key=lambda fit: fit[2])


def estimate_controller(
    setpoints: Floats, outputs: Floats, valves: Floats, dt: float, names: tuple[Sequence[str], Sequence[str]]
) -> TransferModel:
    """Column k of each array belongs to loop k. `names` are the outputs' and the valves'."""
    loops, zero = [], Element(np.zeros(1), np.ones(1))
    for loop, name in enumerate(names[1]):
        (proportional, integral), late, explained = estimate_pi(setpoints[:, loop], outputs[:, loop], valves[:, loop])
        if not explained >= _LEAST_EXPLAINED:
            raise InputError(
                f"A PI law on its own loop explains {100 * max(0, explained):.0f} % of the moves of {name}. It may "
                "have a filter, derivative action or feedforward, or be logged too slowly. Give it as controller."
            )
        loops.append(Element(np.array([proportional + integral, -proportional]), np.array([1.0, -1.0]), late * dt))
    rows = [[own if column == row else zero for column in range(len(loops))] for row, own in enumerate(loops)]
    return TransferModel(rows, dt=dt, inputs=names[0], outputs=names[1])
