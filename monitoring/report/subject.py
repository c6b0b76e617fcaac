"""What a report is about."""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from monitoring.contract import Monitor
from monitoring.figures import Section
from monitoring.store.events import Alarm, StoredSuggestion
from monitoring.store.tracks import Track, continuing, current_track, load_learned
from sensors.common.codec import decode


@dataclass(frozen=True)
class MonitorSubject:
    """`inputs` gives the source or monitor that each role reads."""

    name: str
    kind: str
    track: Track | None
    inputs: dict[str, str]
    evidence: list[Section]

    @staticmethod
    def load(connection: Connection, monitor: Monitor[Any, Any, Any], *, with_evidence: bool) -> "MonitorSubject":
        """Evidence needs a state that was stored under the monitor's present settings."""
        track, evidence = current_track(connection, monitor.name), []
        monitor = continuing(monitor, track)
        is_own = track and track.settings["monitor"] == monitor.settings.changed() and track.format <= monitor.format
        if with_evidence and track and is_own and track.position_ns is not None:
            learned, progress = load_learned(connection, track.id)
            state = progress.state
            if track.format < monitor.format:
                learned, state = monitor.upgrade(track.format, learned, state)
            evidence = monitor.evidence(decode(monitor.learned_type, learned), decode(monitor.state_type, state))
        inputs = {role: wanted.name for role, wanted in monitor.inputs().items()}
        return MonitorSubject(monitor.name, monitor.settings.kind, track, inputs, evidence)


@dataclass(frozen=True)
class Subject:
    plant: str
    zone: ZoneInfo
    is_replay: bool
    sources: list[str]
    monitors: list[MonitorSubject]
    alarms: list[Alarm]
    suggestions: list[StoredSuggestion]
    problems: list[str]
