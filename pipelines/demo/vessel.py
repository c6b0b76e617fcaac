"""A simulated coal injection vessel.

It has what the leak test's model lacks: an energy balance with heat transfer that depends on the gas and the coal,
valves with a rate limit, play, their own curves and their own flow law, and gas that leaves with the coal.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.signal import lfilter

from estimators.arrays import Floats
from estimators.vessel.gas import ATMOSPHERE_PA, GAS_CONSTANT_J_KG_K, ZERO_CELSIUS_K, orifice_flux

_SUBSTEPS = 2
TAG_NAMES = {
    "pressure": "PT21",
    "mass": "WT21",
    "pressure_valve": "PCV21",
    "flow_valve": "FCV21",
    "vent_valve": "XV21",
    "inlet_valve": "XV22",
    "net_pressure": "PT01",
    "line_pressure": "PT02",
}


@dataclass(frozen=True)
class VesselDesign:
    """Pressures are gauge. With `holds_pressure`, the controller stays on in standby and otherwise shuts its valve."""

    volume_m3: float = 12.0
    coal_density_kg_m3: float = 1400.0
    temperature_c: float = 57.0
    working_kpa: float = 500.0
    net_kpa: float = 1100.0
    line_kpa: float = 280.0
    charging_s: float = 180.0
    sealed_s: float = 15.0
    pressurising_s: float = 130.0
    standby_s: float = 300.0
    injection_s: float = 1100.0
    venting_s: float = 140.0
    cooling_s: float = 25.0
    valve_lag_s: float = 1.5
    valve_curve: float = 1.0
    valve_spread: float = 0.02
    pressure_noise_kpa: float = 0.25
    scale_noise_kg: float = 3.0
    holds_pressure: bool = False

    @staticmethod
    def drawn(random: np.random.Generator) -> "VesselDesign":
        usual = VesselDesign()
        fixed = {"coal_density_kg_m3", "holds_pressure", "net_kpa", "line_kpa"}
        varied = {
            f.name: getattr(usual, f.name) * random.uniform(0.7, 1.4) for f in fields(usual) if f.name not in fixed
        }
        net, line = varied["working_kpa"] * random.uniform([1.7, 0.45], [2.5, 0.7])
        return replace(usual, **varied, net_kpa=net, line_kpa=line, holds_pressure=random.random() < 0.3)


@dataclass(frozen=True)
class CycleFault:
    """Holes are diameters. `detuning` multiplies the integral gains and divides the proportional ones."""

    atmosphere_mm: float = 0.0
    nitrogen_net_mm: float = 0.0
    injection_line_mm: float = 0.0
    vent_clog: float = 0.0
    detuning: float = 1.0
    position_limit: float = 100.0
    standby: float = 1.0
    injection: float = 1.0


@dataclass(frozen=True)
class VesselLog:
    """`tags` are at 1 Hz, named as the monitor's settings are. `ends` has the row after each cycle's last."""

    tags: dict[str, Floats]
    ends: np.ndarray
    coal_flow_kg_s: Floats


def _valve_flux(from_pa: Floats, to_pa: Floats | float, temperature_k: Floats | float) -> Floats:
    """The sizing law of IEC 60534, scaled to the orifice's choked flow. It chokes later than an orifice does."""
    drop = np.clip(1 - to_pa / from_pa, 0, 0.6)
    return 0.685 * from_pa / np.sqrt(GAS_CONSTANT_J_KG_K * temperature_k) * 1.5 * (1 - drop / 1.8) * np.sqrt(drop / 0.6)


def simulate_vessel(design: VesselDesign, faults: list[CycleFault], seed: int) -> VesselLog:
    """A cycle for each of `faults`. They are simulated side by side, each from rest, and then laid end to end."""
    random, count, step_s = np.random.default_rng(seed), len(faults), 1 / _SUBSTEPS
    fault = {f.name: np.array([getattr(each, f.name) for each in faults]) for f in fields(CycleFault)}
    holes = [np.pi / 4 * (1e-3 * fault[f"{kind}_mm"]) ** 2 for kind in ("atmosphere", "nitrogen_net", "injection_line")]

    def spread(size: float) -> Floats:
        return 1 + size * random.normal(size=count)

    durations = [
        design.charging_s * spread(0.05),
        design.sealed_s * spread(0.1),
        1.3 * design.pressurising_s + design.standby_s * random.uniform(0.7, 1.3, count) * fault["standby"],
        design.injection_s * spread(0.04) * fault["injection"],
        1.6 * design.venting_s / (1 - fault["vent_clog"]),
    ]
    charged, sealed, held, injected, ends = np.cumsum(np.round(durations), axis=0)
    seconds = int(ends.max())

    def wander(size: float, time_s: float) -> Floats:
        pole = np.exp(-1 / time_s)
        kicks = random.normal(size=(seconds, count)) * np.r_[1, np.full(seconds - 1, np.sqrt(1 - pole**2))][:, None]
        return size * lfilter([1], [1, -pole], kicks, axis=0)

    wall_k = ZERO_CELSIUS_K + design.temperature_c + random.normal(size=count)
    working_pa, coal_full_kg = ATMOSPHERE_PA + 1e3 * design.working_kpa, design.volume_m3 * design.coal_density_kg_m3
    net_pa = ATMOSPHERE_PA + 1e3 * design.net_kpa * (1 + wander(0.015, 300))
    line_pa = ATMOSPHERE_PA + 1e3 * design.line_kpa * (1 + wander(0.015, 120))
    wanted_kg_s, slugs = 0.33 * coal_full_kg / design.injection_s * spread(0.03), 1 + wander(0.04, 15)
    heel_kg = np.full(count, 0.06 * coal_full_kg)
    charge_kg = wanted_kg_s * (injected - held)
    full_kg = (working_pa - ATMOSPHERE_PA) * design.volume_m3 / (GAS_CONSTANT_J_KG_K * wall_k.mean())
    fill_m2 = 0.65 * full_kg / design.pressurising_s / _valve_flux(net_pa.mean(), 3e5, wall_k.mean())
    vent_m2 = 2.1 * 0.94 * design.volume_m3 / design.venting_s / (0.685 * np.sqrt(GAS_CONSTANT_J_KG_K * wall_k.mean()))
    fill_m2, vent_m2 = (
        fill_m2 * spread(design.valve_spread),
        vent_m2 * spread(design.valve_spread) * (1 - fault["vent_clog"]),
    )
    coal_gain = (
        wanted_kg_s.mean() / 0.5 * spread(design.valve_spread) / np.sqrt(1e3 * (design.working_kpa - design.line_kpa))
    )
    lags_s, cooling_s = design.valve_lag_s * np.array([spread(0.05) for _ in range(3)]), design.cooling_s * spread(0.03)

    coal, temperature, pressure = heel_kg.copy(), wall_k.copy(), np.full(count, ATMOSPHERE_PA)
    gas = pressure * (design.volume_m3 - coal / design.coal_density_kg_m3) / (GAS_CONSTANT_J_KG_K * temperature)
    positions, integrals, reached = np.outer([0, 0, 100.0], np.ones(count)), np.zeros((2, count)), np.zeros(count, bool)
    log, smooth_kg, start_kg, delivered_kg = np.zeros((seconds, 9, count)), coal + gas, coal.copy(), np.zeros(count)
    for second in range(seconds):
        read_pa = pressure + 1e3 * design.pressure_noise_kpa * random.normal(size=count)
        read_kg = 2 * np.round((coal + gas + design.scale_noise_kg * random.standard_t(6, count) / 1.22) / 2)
        smooth_kg += 0.2 * (read_kg - smooth_kg)
        charging, injecting = second < charged, (second >= held) & (second < injected)
        reached |= (second >= sealed) & (read_pa > working_pa)
        controlled = injecting | ((second >= sealed) & (second < held) & design.holds_pressure)
        start_kg = np.where(second <= held, smooth_kg, start_kg)
        behind_s = (smooth_kg - start_kg) / wanted_kg_s + second - held - 4
        errors = np.array([(working_pa - read_pa) / working_pa * 900, 1.5 * behind_s]) * [controlled, injecting]
        demands = errors / fault["detuning"] + integrals + np.array([18 * injecting, 50 * injecting])
        integrals += errors / 60 * fault["detuning"] * ((demands > 0) & (demands < 100))
        filling = (second >= sealed) & (second < held) & ~reached & (not design.holds_pressure)
        venting = charging | (second >= injected)
        demands = np.array(
            [np.where(filling, 100, demands[0] * controlled), demands[1] * injecting, 100.0 * venting]
        ).clip(0, 100)
        log[second] = read_pa, read_kg, *demands, 100.0 * charging, *positions[:2], wanted_kg_s
        for _ in range(_SUBSTEPS):
            aimed = np.where(demands > 0, np.clip(positions, demands - 0.1, demands + 0.1), 0)
            positions += np.clip((aimed - positions) * (1 - np.exp(-step_s / lags_s)), -25 * step_s, 25 * step_s)
            opening = np.expm1(design.valve_curve * positions / 100) / np.expm1(design.valve_curve)
            space = design.volume_m3 - coal / design.coal_density_kg_m3
            flow = coal_gain * positions[1] / 100 * np.sqrt(np.maximum(pressure - line_pa[second], 0)) * slugs[second]
            leaks = [
                orifice_flux(other, pressure, temperature) for other in (ATMOSPHERE_PA, net_pa[second], line_pa[second])
            ]
            leaks = np.array(leaks) * holes
            inflow = fill_m2 * opening[0] * _valve_flux(net_pa[second], pressure, wall_k) + leaks.clip(0).sum(axis=0)
            # The last of the pressure would otherwise overshoot the atmosphere within a step.
            vented = vent_m2 * opening[2] * _valve_flux(pressure, ATMOSPHERE_PA, temperature)
            vented = np.minimum(vented, 0.5 * gas * (1 - ATMOSPHERE_PA / pressure) / step_s)
            outflow = vented - leaks.clip(None, 0).sum(axis=0) + gas / space * flow / 1500
            # Coal dust soaks up part of the work of compression at once, and the wall and the bed the rest.
            heating = 0.25 * (
                inflow * wall_k - (outflow + gas / space * flow / design.coal_density_kg_m3) * temperature
            )
            cooling = (
                (temperature - wall_k) / cooling_s * (0.8 + 0.6 * coal / coal_full_kg) * (pressure / working_pa) ** -0.2
            )
            temperature += step_s * ((heating + inflow * (wall_k - temperature)) / gas - cooling)
            gas += step_s * (inflow - outflow)
            coal += step_s * (charging * charge_kg / charged - flow)
            delivered_kg += step_s * flow
            pressure = gas * GAS_CONSTANT_J_KG_K * temperature / (design.volume_m3 - coal / design.coal_density_kg_m3)
            gas, pressure = (
                gas * np.where(charging, ATMOSPHERE_PA / pressure, 1),
                np.where(charging, ATMOSPHERE_PA, pressure),
            )

    def in_turn(values: Floats) -> Floats:
        return values.T[np.arange(seconds) < ends[:, None]]

    def gauge_kpa(values: Floats, noise_kpa: float) -> Floats:
        return in_turn((values - ATMOSPHERE_PA) / 1e3 + noise_kpa * random.normal(size=values.shape)).round(2)

    names = "pressure_valve", "flow_valve", "vent_valve", "inlet_valve"
    tags = {"pressure": gauge_kpa(log[:, 0], 0), "mass": in_turn(log[:, 1])}
    tags |= {name: in_turn(log[:, 2 + index]).round(2) for index, name in enumerate(names)}
    tags |= {"net_pressure": gauge_kpa(net_pa, 0.5), "line_pressure": gauge_kpa(line_pa, 0.5)}
    tags |= {
        "pressure_setpoint": np.full(int(ends.sum()), design.working_kpa),
        "flow_setpoint": in_turn(3.6 * log[:, 8]).round(3),
    }
    for index, name in enumerate(names[:2]):
        reported = log[:, 6 + index] + 0.2 * random.normal(size=(seconds, count))
        tags[f"{name}_position"] = in_turn(np.minimum(reported, fault["position_limit"] if index else 100)).round(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return VesselLog(tags, ends.cumsum().astype(int), delivered_kg / (injected - held))
