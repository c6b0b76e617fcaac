"""The `foam` monitor's table in the plant file."""

from typing import Literal, Self

from pydantic import Field, FiniteFloat, field_validator, model_validator

from estimators.errors import InputError
from monitoring.contract import MonitorSettings
from sensors.common.settings import PositiveDurationNs, Settings
from sensors.signals.timebase import HOUR_NS, MINUTE_NS, SECOND_NS
from sensors.soft.foam.calibration import Calibration, CalibrationFile

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}


class BlowTag(Settings):
    """A tag, such as the oxygen flow, that is over `above` during a blow."""

    source: str
    tag: str
    above: FiniteFloat = 0.0


class Lance(Settings):
    """`tag` is the nozzle's distance from the bath."""

    source: str
    tag: str
    unit: Literal["mm", "cm", "m"] = "mm"
    turning_mm: FiniteFloat = Field(40.0, ge=0)
    range_mm: tuple[FiniteFloat, FiniteFloat] | None = None
    setpoint_mm: FiniteFloat | None = None
    log_ns: PositiveDurationNs = Field(15 * MINUTE_NS, alias="log")
    every_ns: PositiveDurationNs = Field(MINUTE_NS, alias="every")

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.range_mm and not self.range_mm[0] < self.range_mm[1]:
            raise InputError("range_mm must be the lowest distance and then the highest.")
        if self.range_mm and self.range_mm[0] < self.turning_mm < self.range_mm[1]:
            raise InputError(
                f"range_mm spans turning_mm, {self.turning_mm:g}, where the gain changes sign. Keep it on one side."
            )
        if not 3 * MINUTE_NS <= self.log_ns <= 4 * HOUR_NS:
            raise InputError("log must be from 3 min to 4 h of blowing.")
        if not 2 * SECOND_NS <= self.every_ns <= HOUR_NS:
            raise InputError("every must be from 2 s to 1 h.")
        return self


class FoamSettings(MonitorSettings):
    source: str
    calibration: CalibrationFile
    high_mm: FiniteFloat | None = None
    warning_ns: PositiveDurationNs = Field(40 * SECOND_NS, alias="warning")
    blow: BlowTag | None = None
    lance: Lance | None = None
    wait_ns: PositiveDurationNs = Field(10 * MINUTE_NS, alias="wait")

    @field_validator("calibration")
    @classmethod
    def _is_default_method(cls, calibration: Calibration) -> Calibration:
        if calibration.method != "shape":
            raise InputError("The paper's method takes a fainter blow for higher foam. Calibrate without --method.")
        return calibration

    @model_validator(mode="after")
    def _can_be_heard(self) -> Self:
        low_mm, top_mm = self.calibration.range_mm
        if not low_mm < self.limit_mm < top_mm + 0.5 * (top_mm - low_mm):
            raise InputError(
                f"high_mm is {self.limit_mm:g}, far from the calibrated range of {low_mm:.0f} to {top_mm:.0f} mm. "
                "Correct it, or calibrate on a blow with such foam."
            )
        return self

    @property
    def limit_mm(self) -> float:
        return self.calibration.range_mm[1] if self.high_mm is None else self.high_mm
