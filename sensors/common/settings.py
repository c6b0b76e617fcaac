"""Building blocks for the tables of the plant file."""

from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from estimators.errors import InputError
from sensors.signals.timebase import find_zone, parse_duration_ns, parse_moment


class Settings(BaseModel):
    """A table of settings. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=False)


def _duration_ns(value: object) -> int:
    return parse_duration_ns(str(value))


def _positive(duration_ns: int) -> int:
    if duration_ns <= 0:
        raise InputError('The time must be longer than zero, such as "1s".')
    return duration_ns


# Written as text such as "5min", held as nanoseconds.
DurationNs = Annotated[int, BeforeValidator(_duration_ns)]
PositiveDurationNs = Annotated[DurationNs, AfterValidator(_positive)]
Moment = Annotated[datetime, BeforeValidator(parse_moment)]
# A list of texts, or one text alone.
Names = Annotated[
    tuple[Annotated[str, Field(min_length=1)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    Field(min_length=1),
]
ZoneName = Annotated[str, AfterValidator(lambda name: find_zone(name).key)]
