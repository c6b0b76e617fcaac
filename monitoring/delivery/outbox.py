"""The outbox: written in the transaction that raises an alarm, and emptied afterwards, channel by channel."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, bindparam, func, insert, select, update

from monitoring.alarms import Transition
from monitoring.delivery.channel import Channel
from monitoring.delivery.messages import Message, alarm_message, suggestion_message, summary_message
from monitoring.store.database import Store
from monitoring.store.events import Alarm, select_alarms
from monitoring.store.schema import outbox, suggestions, tracks

# More new alarms than this for one channel go as one summary.
_MOST_SINGLE_MESSAGES = 5
_FAILURE = "The service could not be reached or did not accept the message."


@dataclass(frozen=True)
class Delivery:
    """`waiting` counts the entries that are still in the outbox."""

    sent: int
    waiting: int


@dataclass(frozen=True)
class _Entry:
    id: int
    event: str
    backlog: bool
    alarm: Alarm


def enqueue(
    connection: Connection, channels: Mapping[str, Channel], alarm: int, change: Transition, *, backlog: bool
) -> None:
    event = "cleared" if change.statement is None else "raised"
    for name, channel in channels.items():
        if channel.wants(change.priority, event):
            connection.execute(
                insert(outbox).values(channel=name, alarm=alarm, event=event, backlog=backlog, attempts=0)
            )


def enqueue_suggestion(connection: Connection, channels: Mapping[str, Channel], suggestion: int) -> None:
    for name in (name for name, channel in channels.items() if channel.send_suggestions):
        entry = {"channel": name, "suggestion": suggestion, "event": "suggested", "backlog": False, "attempts": 0}
        connection.execute(insert(outbox).values(entry))


def count_waiting(connection: Connection) -> dict[str, int]:
    query = select(outbox.c.channel, func.count()).where(outbox.c.sent_ns.is_(None)).group_by(outbox.c.channel)
    return {row[0]: row[1] for row in connection.execute(query)}


def deliver(store: Store, name: str, channel: Channel, plant: str, zone: ZoneInfo) -> Delivery:
    """Send a channel's alarms and then its suggestions, and stop at the first failure. The caller holds the lock."""
    query = select_alarms().add_columns(outbox.c.id, outbox.c.event, outbox.c.backlog).join(outbox)
    advice = select(outbox.c.id, tracks.c.monitor, suggestions.c.time_ns, suggestions.c.content)
    advice = advice.select_from(outbox.join(suggestions).join(tracks))
    query, advice = (
        q.where(outbox.c.sent_ns.is_(None), outbox.c.channel == name).order_by(outbox.c.id) for q in (query, advice)
    )
    with store.reading() as connection:
        entries = [_Entry(row[-3], row.event, row.backlog, Alarm(*row[:-3])) for row in connection.execute(query)]
        advised = connection.execute(advice).all()
    messages = [(message, [entry.id for entry in group]) for message, group in _compose(entries, plant, zone)]
    messages += [(suggestion_message(plant, row.monitor, row.time_ns, row.content, zone), [row.id]) for row in advised]
    sent, waiting = 0, len(entries) + len(advised)
    for message, covered in messages:
        accepted = channel.send(message)
        outcome = {"sent_ns": time.time_ns(), "failure": None} if accepted else {"failure": _FAILURE}
        mark = update(outbox).where(outbox.c.id == bindparam("entry")).values(attempts=outbox.c.attempts + 1, **outcome)
        with store.writing() as connection:
            connection.execute(mark, [{"entry": entry} for entry in covered])
        if not accepted:
            break
        sent, waiting = sent + 1, waiting - len(covered)
    return Delivery(sent, waiting)


def _compose(entries: list[_Entry], plant: str, zone: ZoneInfo) -> Iterator[tuple[Message, list[_Entry]]]:
    for old_data in (True, False):
        group = [entry for entry in entries if entry.backlog == old_data]
        if group and (old_data or len(group) > _MOST_SINGLE_MESSAGES):
            alarms = list({entry.alarm.id: entry.alarm for entry in group}.values())
            yield summary_message(plant, alarms, zone, old_data=old_data), group
        else:
            for entry in group:
                yield alarm_message(plant, entry.alarm, entry.event, zone), [entry]
