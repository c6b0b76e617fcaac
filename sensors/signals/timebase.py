"""Time inside plantwatch is whole nanoseconds since 1970 in UTC. This module converts to and from what people write."""

import re
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo, available_timezones

from estimators.errors import InputError, nearest_hint

SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
# Bounds for "from the beginning" and "to the end" that leave room for arithmetic in 64 bits.
EARLIEST_NS = -(2**62)
LATEST_NS = 2**62 + 2**61
YEARS = range(1900, 2150)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_NS = 50 * 365 * DAY_NS
UNIT_NS = {
    name: size_ns
    for names, size_ns in [
        ("ms msec millisecond milliseconds", 1_000_000),
        ("s sec secs second seconds", SECOND_NS),
        ("m min mins minute minutes", MINUTE_NS),
        ("h hr hrs hour hours", HOUR_NS),
        ("d day days", DAY_NS),
        ("w week weeks", 7 * DAY_NS),
    ]
    for name in names.split()
}
_DURATION_PART = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([a-z]+)\s*")


def parse_duration_ns(text: str) -> int:
    """Read a length of time such as "37s", "5min" or "1h30min"."""
    parts = _DURATION_PART.findall(text.lower())
    if not parts or _DURATION_PART.sub("", text.lower()) or any(unit not in UNIT_NS for _, unit in parts):
        raise InputError(f'"{text}" is not a length of time. Write a number and a unit, such as "30s", "5min" or "8h".')
    duration_ns = int(sum(Decimal(number) * UNIT_NS[unit] for number, unit in parts))
    if duration_ns > _LONGEST_NS:
        raise InputError(f'"{text}" is longer than the limit of 50 years. Give a shorter time.')
    return duration_ns


def describe_duration(duration_ns: float) -> str:
    """A length of time in the unit that a person would choose."""
    for unit, size_ns, least in [("days", DAY_NS, 2), ("h", HOUR_NS, 1.5), ("min", MINUTE_NS, 1.5)]:
        if duration_ns >= least * size_ns:
            return f"{round(duration_ns / size_ns, 1):g} {unit}"
    return f"{duration_ns / SECOND_NS:.3g} s"


def find_zone(name: str) -> ZoneInfo:
    """The time zone of an IANA name, in any letter case."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = available_timezones()
    for candidate in known:
        if candidate.casefold() == name.strip().casefold():
            return ZoneInfo(candidate)
    raise InputError(f'"{name}" is not a time zone. {nearest_hint(name, sorted(known))}')


def parse_moment(value: object) -> datetime:
    """A date and time from a TOML value or ISO 8601 text. A bare date is its midnight."""
    moment = value
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value.strip())
        except ValueError:
            moment = None
    elif isinstance(value, date) and not isinstance(value, datetime):
        moment = datetime.combine(value, time())
    if not isinstance(moment, datetime) or moment.year not in YEARS:
        raise InputError(
            f'"{value}" is not a date and time between {YEARS[0]} and {YEARS[-1]}. Write it as 2026-02-02T08:00:00.'
        )
    return moment


def to_ns(moment: datetime, zone: ZoneInfo) -> int:
    """The instant of a date and time; `zone` applies when it carries no offset."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int, zone: ZoneInfo | None = None) -> datetime:
    return (_EPOCH + timedelta(microseconds=int(time_ns) // 1000)).astimezone(zone or UTC)


def iso_utc(time_ns: int) -> str:
    return to_datetime(time_ns).isoformat().replace("+00:00", "Z")


def local_text(time_ns: int, zone: ZoneInfo) -> str:
    """An instant as the plant's clocks showed it."""
    return to_datetime(time_ns, zone).strftime("%Y-%m-%d %H:%M:%S")
