"""When a recording began: from its header, its name or a setting."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator

from estimators.errors import InputError
from sensors.common.settings import Moment
from sensors.signals.timebase import SECOND_NS, describe_duration, parse_moment, to_ns
from sensors.sources.recordings.containers import check_readable, open_container
from sensors.sources.recordings.riff import read_wave_header

_STAMP_IN_NAME = re.compile(
    r"((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[T _.-]{0,3}|[ _]at[ _])(\d\d)[-_.:h]?(\d\d)"
    r"(?:[-_.:m]?(\d\d)(?:[.,](\d{1,6})(?!\w*$))?)?(Z|\+\d{4})?"
)
_UNIX_TIME_IN_NAME = re.compile(r"(?<!\d)(1\d{9})(\d{3})?(?!\d)")
# A recorder whose clock was never set starts in 1904, 1970 or 2000.
_CREDIBLE_YEARS = range(2001, 2150)


def parse_start(value: Any) -> datetime | Literal["header", "filename"] | None:
    return value if value in (None, "header", "filename") else parse_moment(value)


Start = Annotated[Moment | Literal["header", "filename"] | None, BeforeValidator(parse_start)]


@dataclass(frozen=True)
class Dating:
    start_ns: int
    origin: str
    doubt: str | None = None


def _from_name(path: Path) -> datetime | None:
    for match in _STAMP_IN_NAME.finditer(path.name):
        *parts, fraction, offset = match.groups()
        try:
            minutes = 0 if offset in (None, "Z") else 60 * int(offset[1:3]) + int(offset[3:])
            zone = timezone(timedelta(minutes=minutes)) if offset else None
            year, month, day, hour, minute, second = (int(part or 0) for part in parts)
            return datetime(year, month, day, hour, minute, second, int((fraction or "").ljust(6, "0")), zone)
        except ValueError:
            continue
    unix = _UNIX_TIME_IN_NAME.search(path.name)
    return datetime.fromtimestamp(int(unix[1]), UTC) + timedelta(milliseconds=int(unix[2] or 0)) if unix else None


def _from_header(path: Path, what: str) -> datetime | None:
    """A broadcast WAV has the recorder's local time, and other containers have UTC."""
    check_readable(path)
    if wave := read_wave_header(path):
        start = wave.start
    else:
        with open_container(path, what) as container:
            tags = [container.metadata, *(stream.metadata for stream in container.streams)]
        written = [text for each in tags for key, text in each.items() if key.lower() == "creation_time"]
        try:
            start = datetime.fromisoformat(written[0]) if written else None
        except ValueError:
            return None
    return start if start and start.year in _CREDIBLE_YEARS else None


def date_recording(path: Path, what: str, start: Start, zone: ZoneInfo) -> Dating | None:
    """With no `start`, the header is believed before the name. None where neither has a time."""
    if isinstance(start, datetime):
        return Dating(to_ns(start, zone), "the start setting")
    header = None if start == "filename" else _from_header(path, what)
    named = None if start == "header" else _from_name(path)
    if header is None:
        return Dating(to_ns(named, zone), "the file name") if named else None
    start_ns = to_ns(header, zone)
    apart_ns = abs(to_ns(named, zone) - start_ns) if named else 0
    if apart_ns <= 2 * SECOND_NS:
        return Dating(start_ns, "the header")
    doubt = (
        f"The times in the header and the name are {describe_duration(apart_ns)} apart. The header's was used. "
        'Set start to "header" or "filename" to say which is right.'
    )
    return Dating(start_ns, "the header", doubt)


def undated(name: object, fix: str) -> InputError:
    return InputError(
        f"{name}: Neither the header nor the name says when the recording began. Put the time in the name, as in "
        f"2026-02-03T08-15-00, or {fix}."
    )
