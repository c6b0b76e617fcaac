"""The outbox: what each channel is to hear. It is written in the transaction that raises an alarm."""

from collections import Counter
from collections.abc import Mapping

from sqlalchemy import Connection, func, insert, select

from monitoring.delivery.channel import Channel
from monitoring.store.events import Alarm
from monitoring.store.schema import messages, outbox


def enqueue(connection: Connection, channels: Mapping[str, Channel], alarm: Alarm, *, backlog: bool = False) -> None:
    """For an alarm that was just raised or cleared. A channel for escalation hears nothing yet."""
    event = "raised" if alarm.cleared_ns is None else "cleared"
    for name, channel in channels.items():
        if channel.wants(alarm) and (channel.send_cleared if event == "cleared" else not channel.escalate_ns):
            connection.execute(insert(outbox).values(channel=name, alarm=alarm.id, event=event, backlog=backlog))


def enqueue_suggestion(connection: Connection, channels: Mapping[str, Channel], monitor: str, suggestion: int) -> None:
    for name, channel in channels.items():
        if channel.hears("suggestion", monitor) and not channel.escalate_ns:
            connection.execute(
                insert(outbox).values(channel=name, suggestion=suggestion, event="suggested", backlog=False)
            )


def count_waiting(connection: Connection) -> Counter[str]:
    """By channel, the messages that it has not yet accepted."""
    query = select(messages.c.channel, func.count()).where(messages.c.sent_ns.is_(None)).group_by(messages.c.channel)
    return Counter({row[0]: row[1] for row in connection.execute(query)})
