"""The wording of what is sent."""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from monitoring.contract import PRIORITY_RANK
from monitoring.store.events import Alarm
from sensors.timebase import local_text

_ALARMS_LISTED = 10


@dataclass(frozen=True)
class Message:
    """`priority` is None for good news."""

    title: str
    body: str
    priority: str | None


def by_urgency(alarm: Alarm) -> tuple[bool, int, int]:
    """A sort key: active alarms first, then by priority, then the newest."""
    return alarm.cleared_ns is not None, -PRIORITY_RANK[alarm.priority], -alarm.raised_ns


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _entry(alarm: Alarm, zone: ZoneInfo) -> str:
    end = "still active" if alarm.cleared_ns is None else f"cleared {local_text(alarm.cleared_ns, zone)}"
    raised = f"raised {local_text(alarm.raised_ns, zone)} ({zone.key})"
    return f"{alarm.priority.upper()}  {alarm.message}\nMonitor {alarm.monitor}, {raised}, {end}."


def _title(plant: str, text: str) -> str:
    """One line, since a title becomes a mail header."""
    return " ".join(f"{plant}: {text}".split())[:200]


def alarm_message(plant: str, alarm: Alarm, event: str, zone: ZoneInfo) -> Message:
    if event == "cleared":
        body = f"Cleared. It said:\n{_entry(alarm, zone)}"
        return Message(_title(plant, f"cleared, {alarm.monitor}, {alarm.name}"), body, None)
    title = _title(plant, f"{alarm.priority.upper()} alarm, {alarm.monitor}, {alarm.name}")
    return Message(title, _entry(alarm, zone), alarm.priority)


def suggestion_message(plant: str, monitor: str, time_ns: int, content: dict[str, Any], zone: ZoneInfo) -> Message:
    # Only here, since that module brings the estimators with it and most runs send no suggestion.
    from monitoring.analyses.suggestions import describe_settings

    lines = [f"SUGGESTION  {content['why']}", *describe_settings(content), *content.get("notes", [])]
    lines.append(f"Monitor {monitor}, from the data up to {local_text(time_ns, zone)} ({zone.key}).")
    return Message(
        _title(plant, f"suggestion, {monitor}, {content['kind'].replace('_', ' ')}"), "\n".join(lines), "low"
    )


def summary_message(plant: str, alarms: list[Alarm], zone: ZoneInfo, *, old_data: bool) -> Message:
    active = sum(alarm.cleared_ns is None for alarm in alarms)
    headline = f"{counted(len(alarms), 'alarm')}{' in past data' if old_data else ''}, {active:,} still active"
    parts = [f"Summary: {headline}."]
    parts += [_entry(alarm, zone) for alarm in sorted(alarms, key=by_urgency)[:_ALARMS_LISTED]]
    if len(alarms) > _ALARMS_LISTED:
        parts.append(f"The other {len(alarms) - _ALARMS_LISTED:,} are in the report, which plantwatch export writes.")
    priority = max((alarm.priority for alarm in alarms), key=PRIORITY_RANK.__getitem__)
    return Message(_title(plant, headline), "\n\n".join(parts), priority)
