"""The nitrogen balance of one cycle, as the pressure that the valves explain and its sensitivity to everything else.

The balance is integrated, so the sensor's noise stays white. Gas that has just come in is warm, and counts for more
than its mass until it has cooled: a sum of lags on each valve's flow describes that.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from estimators.arrays import Floats, Integers
from estimators.vessel.cycles import Cycle, Phase, Signal
from estimators.vessel.gas import GAS_CONSTANT_J_KG_K, Vessel, orifice_flux

LEAKS = ("atmosphere", "nitrogen_net", "injection_line")
THERMAL_LAGS_S = np.array([5.0, 10, 20, 40, 80, 160, 320])
SHAPES = 4
# Flow into gas that is warm already acts differently. For each time over which the pressure has changed, these are
# the lags that the product passes through, counted from 1. The plain integral is 0.
_WARMTH_LAGS_S = (25.0, 150.0)
_MIXED_LAGS = np.array([[0, 3, 5], [0, 4, 6]])
MIXED_ON_INTEGRAL = (_MIXED_LAGS == 0).ravel()
# The openings at which each valve's area is learned, in per cent. It is zero when shut.
OPENINGS = (np.array([0.5, 1.5, 4, 8, 15, 25, 40, 55, 70, 85, 100]), np.array([25.0, 60, 100]))
_START_LAGS_S = np.array([6.0, 25, 100])
_AFTER_INJECTION_S = 8.0
_SHORTEST_ROWS = 6
_VENTING_SHARES = (0.65, 0.12)


@dataclass(frozen=True)
class Places:
    """Where a valve's numbers stand among the parameters, and so among the columns of a balance."""

    areas: slice
    shapes: slice
    heat: slice
    mixed: slice
    timing: int
    log_lag: int


def _places(start: int, areas: int) -> Places:
    edges = (start + np.cumsum([0, areas, SHAPES, len(THERMAL_LAGS_S), _MIXED_LAGS.size])).tolist()
    parts = [slice(*pair) for pair in pairwise(edges)]
    return Places(parts[0], parts[1], parts[2], parts[3], edges[-1], edges[-1] + 1)


FILL = _places(0, len(OPENINGS[0]))
VENT = _places(FILL.log_lag + 1, len(OPENINGS[1]))
PARAMETERS = VENT.log_lag + 1
# After the parameters come the warmth left from before a stretch, a square millimetre of each leak, and the residual.
STARTS = slice(PARAMETERS, PARAMETERS + 2 * len(_START_LAGS_S))
HOLES = slice(STARTS.stop, STARTS.stop + len(LEAKS))
COLUMNS = HOLES.stop + 1


@dataclass(frozen=True)
class Balance:
    """`table` is in pascals, with a column for each of the cycle's `rows`. Each stretch has had its mean taken out."""

    table: Floats
    rows: Integers


def leak_fluxes(cycle: Cycle, temperature_k: float) -> Floats:
    """Into the vessel, in kg/s through a square millimetre, a row a kind of leak."""
    pressure = cycle.signals[Signal.pressure]
    others = [
        np.full(len(pressure), cycle.levels.vented_pa),
        *cycle.signals[[Signal.net_pressure, Signal.line_pressure]],
    ]
    return 1e-6 * orifice_flux(np.array(others), pressure, temperature_k)


def log_vent_area(cycle: Cycle, vessel: Vessel) -> float:
    """Up to a constant, from the time that venting takes between two pressures. NaN where it did not pass both."""
    rows = np.flatnonzero(cycle.phases == Phase.venting)
    pressure, weight, valve = cycle.signals[[Signal.pressure, Signal.mass, Signal.vent_valve]][:, rows]
    share = np.minimum.accumulate(cycle.levels.share(pressure)) if len(rows) else np.zeros(1)
    if share[0] < _VENTING_SHARES[0] or share[-1] > _VENTING_SHARES[1] or not cycle.known[rows].all():
        return np.nan
    opened = np.diff(np.interp(-np.array(_VENTING_SHARES), -share, np.cumsum(valve)))[0]
    return float(np.log(np.median(vessel.gas_space_m3(pressure, weight)) / opened))


def _smooth_steps(pressure: Floats) -> Floats:
    """A pressure that is logged on change stands still between its samples, and a line through them is nearer."""
    steps = np.abs(np.diff(pressure))
    moved = np.flatnonzero(steps)
    if not 0 < len(moved) < 0.6 * len(pressure):
        return pressure
    # A step well beyond the dead band began only just before it was logged.
    sudden = moved[steps[moved] > 1.5 * np.quantile(steps[moved], 0.1)]
    knots = np.unique(np.r_[0, moved + 1, sudden, len(pressure) - 1])
    return np.interp(np.arange(len(pressure)), knots, pressure[knots])


def _position(demand: Floats, lag_s: float, step_s: float) -> Floats:
    """At each sample, behind a demand that holds until the next."""
    pole = np.exp(-step_s / lag_s)
    return demand[0] + signal.lfilter([0, 1 - pole], [1, -pole], demand - demand[0])


def _flows(parameters: Floats, valve: int, demand: Floats, flux: Floats, shapes: Floats, step_s: float) -> Floats:
    """The valve's flow, then its derivative by each area, each shape term and the logarithm of the lag."""
    places, openings = (FILL, VENT)[valve], np.r_[0, OPENINGS[valve]]
    areas, lag_s = np.r_[0, parameters[places.areas]], np.exp(parameters[places.log_lag])
    position, later = (_position(demand.clip(0, 100), lag, step_s) for lag in (lag_s, 1.05 * lag_s))
    place = np.interp(position, openings, np.arange(len(openings)))
    hats = np.maximum(1 - np.abs(place - np.arange(1, len(openings))[:, None]), 0)
    area, shaped = areas[1:] @ hats, flux * (1 + parameters[places.shapes] @ shapes)
    by_lag = (np.interp(later, openings, areas) - area) / np.log(1.05)
    return np.vstack([area * shaped, hats * shaped, shapes * area * flux, by_lag * shaped])


def balance(cycle: Cycle, vessel: Vessel, parameters: Floats) -> Balance | None:
    """None where the cycle has no sealed stretch without a gap, in which a valve may have moved unseen."""
    step_s, signals, phases = cycle.levels.step_s, cycle.signals, cycle.phases
    tables, used = [], []
    for stretch in cycle.sealed():
        after_injection = stretch.start > 0 and phases[stretch.start - 1] == Phase.injection
        first = stretch.start + after_injection * int(np.ceil(_AFTER_INJECTION_S / step_s))
        stop, began_unseen = stretch.stop, not stretch.start and phases[0] > Phase.at_rest
        if stop - first < _SHORTEST_ROWS or began_unseen or not cycle.known[stretch].all():
            continue
        # The valves' lags need a few rows from before the stretch.
        lead = min(stretch.start, int(30 / step_s))
        rows = slice(stretch.start - lead, stop)
        part = Cycle(signals[:, rows].copy(), cycle.known[rows], [], cycle.levels)
        part.signals[Signal.pressure] = _smooth_steps(part.signals[Signal.pressure])
        table = _stretch_table(part, lead, first - rows.start, vessel, parameters, after_injection)
        tables.append(table - table.mean(axis=1, keepdims=True))
        used.append(np.arange(first, stop))
    return Balance(np.hstack(tables), np.concatenate(used)) if tables else None


def _stretch_table(
    part: Cycle, lead: int, first: int, vessel: Vessel, parameters: Floats, after_injection: bool
) -> Floats:
    step_s, pressure = part.levels.step_s, part.signals[Signal.pressure]
    fluxes, share = leak_fluxes(part, vessel.temperature_k), part.levels.share(pressure)
    shapes = np.polynomial.legendre.legvander(2 * share.clip(0, 1.1) - 1, SHAPES).T[1:]
    count = len(pressure) - lead
    time_s, size = step_s * np.arange(count), fft.next_fast_len(2 * count, real=True)
    lags = step_s * np.vstack([np.ones(count), np.exp(-time_s / THERMAL_LAGS_S[:, None])])
    lags[:, 0] /= 2
    lags, table, explained = fft.rfft(lags, size), np.zeros((COLUMNS, count)), np.zeros(count)

    def responses(spectra: np.ndarray) -> Floats:
        return fft.irfft(spectra, size)[..., :count]

    def kernel(places: Places) -> np.ndarray:
        return lags[0] + parameters[places.heat] @ lags[1:] + parameters[places.timing]

    level = np.log(np.maximum(pressure, 1e3))
    warmth = np.array([level - _position(level, lag_s, step_s) for lag_s in _WARMTH_LAGS_S])[:, lead:]
    valves = [(FILL, Signal.pressure_valve, fluxes[1]), (VENT, Signal.vent_valve, fluxes[0] * (share > 0.02))]
    for valve, (places, demand, flux) in enumerate(valves):
        if (part.signals[demand] * flux)[lead:].any():
            flows = _flows(parameters, valve, part.signals[demand], flux, shapes, step_s)[:, lead:]
            spectra, warmed = fft.rfft(flows, size), fft.rfft(flows * warmth[:, None], size)
            mixes = (lags[_MIXED_LAGS] * parameters[places.mixed].reshape(*_MIXED_LAGS.shape, 1)).sum(axis=1)
            through = responses(spectra * kernel(places) + (warmed * mixes[:, None]).sum(axis=0))
            table[places.areas.start : places.shapes.stop], table[places.log_lag] = through[1:-1], through[-1]
            table[places.heat], table[places.timing] = responses(spectra[0] * lags[1:]), flows[0]
            table[places.mixed] = responses(warmed[:, :1] * lags[_MIXED_LAGS]).reshape(-1, count)
            explained += through[0]
    start = STARTS.start + after_injection * len(_START_LAGS_S)
    table[start : start + len(_START_LAGS_S)] = np.exp(-time_s / _START_LAGS_S[:, None])
    table[HOLES] = responses(fft.rfft(fluxes[:, lead:], size) * kernel(FILL))
    space_m3 = np.median(vessel.gas_space_m3(pressure[first:], part.signals[Signal.mass, first:]))
    table *= (pascals_a_kg := GAS_CONSTANT_J_KG_K * vessel.temperature_k / max(space_m3, 1e-3))
    table[-1] = pressure[lead:] - pascals_a_kg * explained
    return table[:, first - lead :]
