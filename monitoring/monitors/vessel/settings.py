"""The vessel's table in the plant file, and its tags as a table in SI units."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, FiniteFloat, model_validator

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.vessel.cycles import Signal
from estimators.vessel.gas import ZERO_CELSIUS_K, Vessel
from monitoring.contract import MonitorSettings, Period
from sensors.common.settings import Settings
from sensors.signals.units import parse_pressure_unit

PRESSURES = [Signal.pressure, Signal.net_pressure, Signal.line_pressure, Signal.pressure_setpoint]


def _is_a_unit(text: str) -> str:
    parse_pressure_unit(text)
    return text


class VesselTags(Settings):
    pressure: str
    mass: str
    pressure_valve: str
    flow_valve: str
    vent_valve: str
    inlet_valve: str
    net_pressure: FiniteFloat | str = Field(union_mode="smart")
    line_pressure: FiniteFloat | str = Field(union_mode="smart")
    pressure_setpoint: str | None = None
    flow_setpoint: str | None = None
    pressure_valve_position: str | None = None
    flow_valve_position: str | None = None

    @property
    def logged(self) -> dict[Signal, str]:
        return {signal: tag for signal in Signal if isinstance(tag := getattr(self, signal.name), str)}

    @model_validator(mode="after")
    def _differ(self) -> Self:
        tags = [tag.casefold() for tag in self.logged.values()]
        if twice := [signal.name for signal, tag in self.logged.items() if tags.count(tag.casefold()) > 1]:
            raise InputError(f"{' and '.join(twice)} name the same tag. Each needs its own.")
        return self

    def table(self, values: Floats) -> Floats:
        """A column a signal, in the tags' own units, from a column for each of `logged`."""
        table = np.full((len(values), len(Signal)), np.nan)
        table[:, list(self.logged)] = values
        for signal in (Signal.net_pressure, Signal.line_pressure):
            if signal not in self.logged:
                table[:, signal] = getattr(self, signal.name)
        return table


class VesselSettings(MonitorSettings):
    source: str
    healthy: Period
    volume_m3: FiniteFloat = Field(gt=0)
    coal_density_kg_m3: FiniteFloat = Field(ge=300, le=6000)
    gas_temperature_c: FiniteFloat = Field(ge=-60, le=200)
    pressure_unit: Annotated[str, AfterValidator(_is_a_unit)]
    tags: VesselTags
    method: Literal["balance", "venting"] = "balance"
    least_hole_mm: FiniteFloat = Field(0.5, ge=0)
    large_hole_mm: FiniteFloat = Field(3.0, gt=0)

    @property
    def vessel(self) -> Vessel:
        return Vessel(self.volume_m3, self.coal_density_kg_m3, ZERO_CELSIUS_K + self.gas_temperature_c)
