"""The rows in which a loop was not in control, as its valve demand shows them."""

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.freezes import frozen_stretches

_SHORTEST_REST = 30


def out_of_control(valve: Floats, setpoint: Floats, output: Floats) -> tuple[Mask, Mask]:
    """The rows in manual and the rows with the valve saturated.

    A controller answers an error, so a valve that rests while there is one is not being controlled. It is saturated
    where it has crept up to its highest or lowest value and rests there, and otherwise in manual.
    """
    manual, saturated, error = np.zeros(len(valve), bool), np.zeros(len(valve), bool), setpoint - output
    if not np.isfinite(valve + error).any():
        return manual, saturated
    edges = np.r_[0, np.flatnonzero(valve[1:] != valve[:-1]) + 1, len(valve)]
    lengths, stops = np.diff(edges), (np.nanmin(valve), np.nanmax(valve))
    unusual = frozen_stretches(valve)[:, 0].tolist()
    busy = len(lengths) > _SHORTEST_REST
    for rest in np.flatnonzero(lengths >= 5).tolist():
        rows = slice(edges[rest], edges[rest + 1])
        errors = error[rows][np.isfinite(error[rows])]
        if len(errors) < 5:
            continue
        # An error that stays on one side is more than the noise inside a valve's dead band.
        pushing = abs(errors.mean()) > max(np.diff(errors).std(), 0.05 * np.nanstd(error))
        at_stop = valve[rows.start] in stops and (busy or valve[rows.start] in (0, 100))
        if at_stop and (pushing or (busy and rows.start in unusual and errors.std() > 0)):
            saturated[rows] = True
        elif lengths[rest] >= _SHORTEST_REST and (rows.start in unusual or not busy):
            manual[rows] = pushing or np.nanstd(output[rows]) > 0.25 * np.nanstd(error)
    return manual, saturated
