"""Alarms and suggestions in the store."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Select, insert, select, update

from monitoring.alarms import Transition
from monitoring.contract import Suggestion
from monitoring.store.schema import alarms, suggestions, tracks


@dataclass(frozen=True)
class Alarm:
    id: int
    monitor: str
    name: str
    priority: str
    since_ns: int
    raised_ns: int
    cleared_ns: int | None
    message: str
    tags: list[str]


def select_alarms() -> Select:
    """A query with the fields of Alarm, in order."""
    own = [column for column in alarms.c if column.name not in ("id", "track")]
    return select(alarms.c.id, tracks.c.monitor, *own).join_from(alarms, tracks)


def load_alarms(connection: Connection, monitors: Collection[str]) -> list[Alarm]:
    """The alarms of these monitors under their current settings, oldest first."""
    query = select_alarms().where(tracks.c.current).order_by(alarms.c.raised_ns, tracks.c.monitor, alarms.c.name)
    return [Alarm(*row) for row in connection.execute(query) if row.monitor in monitors]


def record_transition(connection: Connection, track: int, change: Transition) -> int:
    """Gives the alarm's id."""
    if change.statement is None:
        is_open = alarms.c.track == track, alarms.c.name == change.name, alarms.c.cleared_ns.is_(None)
        cleared = update(alarms).where(*is_open).values(cleared_ns=change.time_ns)
        return connection.execute(cleared.returning(alarms.c.id)).scalar_one()
    raised = insert(alarms).values(
        track=track,
        name=change.name,
        priority=change.priority,
        since_ns=change.since_ns,
        raised_ns=change.time_ns,
        message=change.statement.message,
        tags=list(change.statement.tags),
    )
    return connection.execute(raised.returning(alarms.c.id)).scalar_one()


def record_suggestion(connection: Connection, track: int, suggestion: Suggestion) -> int:
    """Gives the suggestion's id."""
    stored = insert(suggestions).values(track=track, time_ns=suggestion.time_ns, content=suggestion.content)
    return connection.execute(stored.returning(suggestions.c.id)).scalar_one()


def load_suggestions(connection: Connection, monitors: Collection[str]) -> list[dict[str, Any]]:
    """Each with its `monitor` and `time_ns`, oldest first."""
    query = select(tracks.c.monitor, suggestions).join_from(suggestions, tracks).where(tracks.c.current)
    rows = connection.execute(query.order_by(suggestions.c.time_ns, tracks.c.monitor, suggestions.c.id))
    return [{"monitor": row.monitor, "time_ns": row.time_ns} | row.content for row in rows if row.monitor in monitors]
