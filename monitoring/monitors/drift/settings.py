"""The keys of a `drift` monitor."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FiniteFloat, TypeAdapter, ValidationError, WrapValidator, model_validator

from estimators.errors import InputError
from monitoring.contract import MonitorSettings, Period, Priority
from monitoring.monitors.running import Running
from sensors.common.settings import DurationNs, Moment, PositiveDurationNs, Settings
from sensors.signals.timebase import DAY_NS

MOST_TAGS = 500
_MOST_PERIODS = 100
_PERIOD: TypeAdapter[Any] = TypeAdapter(Period)


def _one_or_several(value: Any, _: Any) -> Any:
    """A list of one period is that period, so that writing it so starts no monitor over."""
    several = isinstance(value, list | tuple) and value and all(isinstance(each, list | tuple) for each in value)
    if several and len(value) > _MOST_PERIODS:
        raise InputError(f"This is past the limit of {_MOST_PERIODS} periods. Join some; stops are left out anyway.")
    periods = []
    for place, written in enumerate(value if several else [value], 1):
        try:
            periods.append(_PERIOD.validate_python(written))
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            more = " Several go in a list: [[from, to], [from, to]]." * cause.startswith("A period is")
            raise InputError(f"Period {place}: {cause}" if several else cause + more) from None
    if len(periods) == 1:
        return periods[0]
    if len({moment.tzinfo is None for period in periods for moment in period}) > 1:
        raise InputError("Some of the times have an offset and some have none. Write them all alike.")
    for earlier, later in pairwise(periods := sorted(periods)):
        if later[0] < earlier[1]:
            raise InputError(
                f"The period from {later[0].isoformat()} begins before the one up to {earlier[1].isoformat()} has "
                "ended. Join them into one, or move one."
            )
    return tuple(periods)


class Told(Settings):
    """Feedback. It counts for the data from `at` on, which is by default the period's end, and until `undone`."""

    kind: Literal["normal", "new_normal"]
    period: Period
    at: Moment | None = None
    undone: Moment | None = None

    @model_validator(mode="after")
    def _looks_back(self) -> Self:
        if self.at and (self.at.tzinfo is None) == (self.period[1].tzinfo is None) and self.at < self.period[1]:
            raise InputError("It cannot count before its period has ended. Move at, or leave it out.")
        return self


class DriftSettings(MonitorSettings):
    source: str
    tags: Annotated[tuple[str, ...], Field(min_length=1, max_length=MOST_TAGS)] | None = None
    exclude: tuple[str, ...] = ()
    healthy: Annotated[Period | tuple[Period, ...], WrapValidator(_one_or_several)] | None = None
    method: Literal["adaptive", "residuals", "pca"] = "adaptive"
    limit: FiniteFloat = Field(1.0, gt=0)
    priority: Priority = "high"
    raise_after_ns: DurationNs | None = Field(None, alias="raise_after")
    clear_after_ns: DurationNs | None = Field(None, alias="clear_after")
    data_quality_after_ns: DurationNs | None = Field(None, alias="data_quality_after")
    max_hold_ns: DurationNs | None = Field(None, alias="max_hold")
    resting: tuple[str, ...] = ()
    running: Running | None = None
    find_stops: bool = True
    warm_up_ns: DurationNs | None = Field(None, alias="warm_up")
    stop_priority: Priority | None = None
    lasting_after_ns: PositiveDurationNs = Field(2 * DAY_NS, alias="lasting_after")
    has_load: bool | None = None
    feedback: Annotated[tuple[Told, ...], Field(max_length=200)] = ()

    @property
    def periods(self) -> tuple[Period, ...]:
        healthy: Any = self.healthy
        return () if healthy is None else healthy if isinstance(healthy[0], tuple) else (healthy,)

    @property
    def adaptive_keys(self) -> list[str]:
        """Those that are set, of the keys that only the adaptive method has."""
        keys = ("running", "find_stops", "warm_up", "stop_priority", "lasting_after", "has_load", "feedback")
        return [key for key in super().changed() if key in keys]

    @model_validator(mode="after")
    def _suits_method(self) -> Self:
        if self.method != "adaptive" and (keys := self.adaptive_keys):
            raise InputError(f'{keys[0]}: This needs method = "adaptive". Remove one of the two keys.')
        return self

    def changed(self) -> dict[str, Any]:
        """A track with no method has "residuals", the default of release 0.1.0. Feedback starts nothing over."""
        keys = super().changed() | {"method": self.method}
        return {
            key: value for key, value in keys.items() if key != "feedback" and (key, value) != ("method", "residuals")
        }
