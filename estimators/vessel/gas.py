"""Nitrogen in a vessel and through an opening. Pressures are absolute, in pascals."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats

GAS_CONSTANT_J_KG_K = 296.8
ATMOSPHERE_PA = 101_325.0
ZERO_CELSIUS_K = 273.15
_HEAT_RATIO = 1.4
_CHOKED_RATIO = (2 / (_HEAT_RATIO + 1)) ** (_HEAT_RATIO / (_HEAT_RATIO - 1))


def orifice_flux(from_pa: Floats | float, to_pa: Floats | float, temperature_k: Floats | float) -> Floats:
    """In kg/s through a square metre of an ideal orifice. It is negative where `to_pa` is the higher."""
    high, low = np.maximum(np.maximum(from_pa, to_pa), 1.0), np.minimum(from_pa, to_pa)
    ratio = np.maximum(low / high, _CHOKED_RATIO)
    density = ratio ** (1 / _HEAT_RATIO)
    work = 2 * _HEAT_RATIO / (_HEAT_RATIO - 1) * np.maximum(density * (density - ratio), 0)
    return np.sign(np.subtract(from_pa, to_pa)) * high * np.sqrt(work / (GAS_CONSTANT_J_KG_K * temperature_k))


def diameter_mm(area_mm2: float) -> float:
    return float(np.sqrt(4 * max(area_mm2, 0) / np.pi))


@dataclass(frozen=True)
class Vessel:
    volume_m3: float
    coal_density_kg_m3: float
    temperature_k: float

    def gas_space_m3(self, pressure_pa: Floats, weight_kg: Floats) -> Floats:
        """The scale reads coal and nitrogen together."""
        density = pressure_pa / (GAS_CONSTANT_J_KG_K * self.temperature_k)
        return (self.volume_m3 - weight_kg / self.coal_density_kg_m3) / (1 - density / self.coal_density_kg_m3)

    def nitrogen_kg(self, pressure_pa: Floats, weight_kg: Floats) -> Floats:
        return pressure_pa * self.gas_space_m3(pressure_pa, weight_kg) / (GAS_CONSTANT_J_KG_K * self.temperature_k)
