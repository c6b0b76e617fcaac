"""The keys of a `limit` monitor."""

from typing import Annotated, Self

from pydantic import Field, FiniteFloat, model_validator

from estimators.errors import InputError
from monitoring.contract import MonitorSettings, Priority
from monitoring.monitors.running import Running
from sensors.common.settings import DurationNs, Names, PositiveDurationNs
from sensors.signals.timebase import MINUTE_NS

Positive = Annotated[FiniteFloat, Field(gt=0)]


class LimitSettings(MonitorSettings):
    source: str
    tags: Annotated[Names, Field(max_length=500)]
    high: FiniteFloat | None = None
    low: FiniteFloat | None = None
    rate: Positive | None = None
    rise: Positive | None = None
    fall: Positive | None = None
    per_ns: PositiveDurationNs = Field(MINUTE_NS, alias="per")
    deadband: FiniteFloat = Field(0.0, ge=0)
    raise_after_ns: DurationNs = Field(0, alias="raise_after")
    clear_after_ns: DurationNs = Field(0, alias="clear_after")
    priority: Priority = "medium"
    running: Running | None = None
    warm_up_ns: DurationNs = Field(0, alias="warm_up")
    max_hold_ns: PositiveDurationNs | None = Field(None, alias="max_hold")
    data_quality_after_ns: DurationNs = Field(30 * MINUTE_NS, alias="data_quality_after")

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if all(limit is None for limit in (self.high, self.low, self.rate, self.rise, self.fall)):
            raise InputError("There is no limit to watch. Add high, low, rate, rise or fall.")
        if self.high is not None and self.low is not None and self.high - self.low <= self.deadband:
            raise InputError(
                "high: It must be over low, and by more than deadband. Swap them, or narrow the dead band."
            )
        if self.warm_up_ns and self.running is None:
            raise InputError("warm_up: It counts from the end of a stop. Add running, which says when that is.")
        if len({tag.casefold() for tag in self.tags}) < len(self.tags):
            raise InputError("tags: A tag is listed twice. Remove one.")
        return self
