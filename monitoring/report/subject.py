"""What a report is about."""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from monitoring.figures import Section
from monitoring.store.events import Alarm
from monitoring.store.tracks import Track


@dataclass(frozen=True)
class MonitorSubject:
    """`inputs` gives the source or monitor that each role reads."""

    name: str
    kind: str
    track: Track | None
    inputs: dict[str, str]
    evidence: list[Section]


@dataclass(frozen=True)
class Subject:
    plant: str
    zone: ZoneInfo
    is_replay: bool
    sources: list[str]
    monitors: list[MonitorSubject]
    alarms: list[Alarm]
    suggestions: list[dict[str, Any]]
    problems: list[str]
