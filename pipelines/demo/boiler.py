"""A simulated boiler with two PI loops, load on fuel and oxygen on air. Fuel disturbs the oxygen."""

import numpy as np

from estimators.arrays import Floats
from estimators.models import Element, TransferModel

STEP_S = 2
_LAGS_S, _DELAYS = np.array([[16.0, 1.0], [12.0, 20.0]]), np.array([[2, 0], [3, 1]])
_PROPORTIONAL, _RESET_S = np.array([0.35, 0.6]), np.array([16.0, 20.0])
_UNITS, _VALVE_PERCENT = np.array([5.0, 0.5]), 8


def installed_controller() -> TransferModel:
    """From the control errors to the valves, in the units of the log."""
    gains = _VALVE_PERCENT * _PROPORTIONAL / _UNITS
    load, oxygen = (
        Element(np.r_[gain, gain / reset_s], np.r_[1.0, 0]) for gain, reset_s in zip(gains, _RESET_S, strict=True)
    )
    none = Element(np.zeros(1), np.ones(1))
    return TransferModel([[load, none], [none, oxygen]], inputs=("LOAD.PV", "O2.PV"), outputs=("FUEL.OP", "AIR.OP"))


def simulate_boiler(couplings: Floats, seed: int) -> dict[str, Floats]:
    """A row for each coupling, which is how much of its effect on the load the fuel also has on the oxygen."""
    random, rows = np.random.default_rng(seed), len(couplings)
    switches = np.cumsum(random.random((rows, 2)) < 1 / 80, axis=0).astype(int)
    setpoints = np.take_along_axis(random.uniform(-1, 1, (rows + 1, 2)), switches, axis=0)
    paths, total, upset = np.zeros((2, 2)), np.zeros(2), np.zeros(2)
    outputs, valves = np.zeros((rows, 2)), np.zeros((rows + _DELAYS.max(), 2))
    for row, coupling in enumerate(couplings):
        upset = 0.99 * upset + 0.003 * random.normal(size=2)
        outputs[row] = paths.sum(axis=1) + upset + 0.01 * random.standard_t(5, 2)
        total += setpoints[row] - outputs[row]
        valves[row] = _PROPORTIONAL * (setpoints[row] - outputs[row] + total * STEP_S / _RESET_S)
        arrived = valves[row - _DELAYS, [0, 1]]
        settled = np.array([[1.5, 0], [-1.5 * coupling, 1.2]]) * (arrived + 0.02 * np.tanh(arrived) ** 2)
        paths += (settled - paths) * (1 - np.exp(-STEP_S / _LAGS_S))
    table = np.hstack(
        [[70, 3] + setpoints * _UNITS, [70, 3] + outputs * _UNITS, 50 + _VALVE_PERCENT * valves[:rows]]
    ).round(3)
    return dict(zip(["LOAD.SP", "O2.SP", "LOAD.PV", "O2.PV", "FUEL.OP", "AIR.OP"], table.T, strict=True))
