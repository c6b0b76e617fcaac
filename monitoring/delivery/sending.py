"""Sending a channel its messages, in order and until it accepts them."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sqlalchemy import Row, select, update

from monitoring.alarms.life_cycle import get_alarm
from monitoring.delivery.channel import Channel
from monitoring.delivery.messages import Message
from monitoring.delivery.outbox import count_waiting
from monitoring.delivery.routing import Router
from monitoring.site import Site
from monitoring.store.database import Store
from monitoring.store.schema import messages
from sensors.signals.timebase import MINUTE_NS, SECOND_NS

FIRST_RETRY_NS, _LONGEST_RETRY_NS = 5 * SECOND_NS, 5 * MINUTE_NS


@dataclass(frozen=True)
class Delivery:
    """`failure` is why the oldest of the `waiting` messages was not accepted."""

    sent: int
    waiting: int
    failure: str | None


def deliver(
    store: Store,
    site: Site,
    name: str,
    channel: Channel,
    *,
    at_once: bool = False,
    clock: Callable[[], int] = time.time_ns,
) -> Delivery:
    """`at_once` tries now, whatever the back-off says.

    New messages are composed only when none waits, so what gathers during an outage comes grouped and up to date.
    """
    sent = 0
    with store.lock(f"channel {name}"):
        for composes in (False, True):
            if composes:
                with store.writing() as connection:
                    Router(connection, site, name, channel, clock()).compose(at_once=at_once)
            unsent = select(messages).where(messages.c.sent_ns.is_(None), messages.c.channel == name)
            with store.reading() as connection:
                rows = connection.execute(unsent.order_by(messages.c.composed_ns)).all()
            for row in rows:
                is_due = at_once or not row.attempts or not clock() < row.due_ns <= clock() + _LONGEST_RETRY_NS
                if failure := _attempt(store, site, channel, row, clock) if is_due else row.failure:
                    with store.reading() as connection:
                        return Delivery(sent, count_waiting(connection)[name], failure)
                sent += 1
    return Delivery(sent, 0, None)


def _attempt(store: Store, site: Site, channel: Channel, row: Row, clock: Callable[[], int]) -> str | None:
    message = Message(**row.content)
    failure = channel.send(message, row.id, partial(_picture, store, site, message.alarm))
    wait_ns = min(FIRST_RETRY_NS << min(row.attempts, 20), _LONGEST_RETRY_NS)
    outcome = {"due_ns": clock() + wait_ns} if failure else {"sent_ns": clock()}
    with store.writing() as connection:
        connection.execute(
            update(messages)
            .where(messages.c.id == row.id)
            .values(attempts=row.attempts + 1, failure=failure, **outcome)
        )
    return failure


def _picture(store: Store, site: Site, alarm: int | None) -> bytes | None:
    if alarm is None:
        return None
    try:
        from monitoring.delivery.picture import alarm_picture

        with store.reading() as connection:
            return alarm_picture(connection, site, get_alarm(connection, alarm))
    except Exception:
        # An alarm must never be held up by its picture.
        logging.getLogger("plantwatch").exception("The picture for alarm %s could not be drawn", alarm)
        return None
