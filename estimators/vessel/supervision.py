"""How well one injection was controlled, and whether the valves followed their demands (SafePCI, section 3.4)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from estimators.arrays import Floats
from estimators.vessel.cycles import Cycle, Phase, Signal
from estimators.vessel.gas import Vessel

_SHORTEST_S, _FEWEST_ROWS = 60.0, 12
_SMOOTHING_S = 10.0
_TRAVEL_S = 20.0
POSITIONS = {Signal.pressure_valve: Signal.pressure_valve_position, Signal.flow_valve: Signal.flow_valve_position}


@dataclass(frozen=True)
class Injection:
    """All NaN where there was none. A mean residual needs its set-point's tag.

    Without the tags, the deviations are from a straight line in the mass and from the mean pressure.
    `wander` has the two deviations again with the sensors' noise averaged out.
    """

    coal_flow_kg_s: float = np.nan
    coal_flow_error_kg_s: float = np.nan
    mass_sd_kg: float = np.nan
    mass_residual_kg: float = np.nan
    pressure_sd_pa: float = np.nan
    pressure_residual_pa: float = np.nan
    flow_setpoint: float = np.nan
    wander: tuple[float, float] = (np.nan, np.nan)


def supervise(cycle: Cycle, vessel: Vessel, kg_s_a_setpoint_unit: float) -> Injection:
    step_s, rows = cycle.levels.step_s, np.flatnonzero((cycle.phases == Phase.injection) & cycle.known)
    rows = rows[1:]
    if len(rows) < max(_SHORTEST_S / step_s, _FEWEST_ROWS):
        return Injection()
    pressure, weight = cycle.signals[[Signal.pressure, Signal.mass]][:, rows]
    time_s, coal = step_s * (rows - rows.mean()), weight - vessel.nitrogen_kg(pressure, weight)
    flow = -(time_s @ coal) / (time_s @ time_s)
    off_line = coal - coal.mean() + flow * time_s
    # Control errors are slow, so the error of the slope comes from the means of a few long blocks.
    blocks = np.array([block.mean() for block in np.array_split(off_line, 8)])
    flow_error = np.sqrt(blocks @ blocks / 6 * len(rows) / 8 / (time_s @ time_s))

    wanted_flow = np.nan_to_num(cycle.signals[Signal.flow_setpoint], nan=np.inf)
    with np.errstate(invalid="ignore"):
        planned = -step_s * kg_s_a_setpoint_unit * np.cumsum(wanted_flow[rows[0] : rows[-1] + 1])[rows - rows[0]]
        errors = [coal - planned, pressure - cycle.signals[Signal.pressure_setpoint, rows]]
        errors[0] -= errors[0][: max(int(_SMOOTHING_S / step_s), 3)].mean()
    # The start is left out, where the loops are still taking over from standby.
    settled, has_setpoint = slice(len(rows) // 8, None), [bool(np.isfinite(error).all()) for error in errors]
    errors = [
        (error if has else plain)[settled]
        for error, has, plain in zip(errors, has_setpoint, (off_line, pressure), strict=True)
    ]
    means = [float(error.mean()) if has else np.nan for error, has in zip(errors, has_setpoint, strict=True)]
    smooth = [float(ndimage.uniform_filter1d(error, max(int(_SMOOTHING_S / step_s), 1)).std()) for error in errors]
    deviations = [float(error.std()) for error in errors]
    setpoint = float(wanted_flow[rows].mean())
    return Injection(
        flow, flow_error, deviations[0], means[0], deviations[1], means[1], setpoint, (smooth[0], smooth[1])
    )


def following_errors(cycle: Cycle) -> Floats:
    """For each valve, how many per cent its position lay outside all its recent demands, for more than a moment.

    It is NaN without a position.
    """
    rows, errors = max(int(_TRAVEL_S / cycle.levels.step_s), 3) | 1, []
    for valve, position in POSITIONS.items():
        usable = np.isfinite(cycle.signals[position]) & cycle.known
        if np.count_nonzero(usable) <= rows:
            errors.append(np.nan)
            continue
        demand, reported = cycle.signals[valve].clip(0, 100), cycle.signals[position]
        low, high = (f(demand, rows, origin=rows // 2) for f in (ndimage.minimum_filter1d, ndimage.maximum_filter1d))
        errors.append(np.partition(np.abs(reported - reported.clip(low, high))[usable], -rows)[-rows])
    return np.array(errors)
