"""Alarms and suggestions with their state, as the console and the command line give them in JSON."""

from dataclasses import asdict
from typing import Any

from monitoring.alarms.life_cycle import Action
from monitoring.alarms.standing import Standing
from monitoring.result_files import alarm_record, suggestion_record
from monitoring.store.events import StoredSuggestion
from sensors.signals.timebase import iso_utc


def with_iso_times(content: Any) -> Any:
    """Each key that ends in _ns loses that, and its value becomes ISO 8601 in UTC."""
    if isinstance(content, list):
        return [with_iso_times(item) for item in content]
    if not isinstance(content, dict):
        return content
    return {
        key.removesuffix("_ns"): iso_utc(value) if key.endswith("_ns") and value is not None else with_iso_times(value)
        for key, value in content.items()
    }


def _actions(actions: list[Action] | None) -> dict[str, Any]:
    return {} if actions is None else {"actions": with_iso_times([asdict(action) for action in actions])}


def standing_record(standing: Standing, actions: list[Action] | None = None) -> dict[str, Any]:
    alarm = standing.alarm
    state = {"kind": alarm.kind, "tags": alarm.tags, "active": standing.is_active, "chattering": standing.is_chattering}
    times = with_iso_times({"acknowledged_ns": alarm.acknowledged_ns, "shelved_until_ns": standing.shelved_until_ns})
    return {
        "id": alarm.id,
        **alarm_record(alarm),
        **state,
        **times,
        "silenced_by": standing.silenced_by,
        **_actions(actions),
    }


def stored_suggestion_record(advice: StoredSuggestion, actions: list[Action] | None = None) -> dict[str, Any]:
    return {"id": advice.id, "status": advice.status, **suggestion_record(advice), **_actions(actions)}
