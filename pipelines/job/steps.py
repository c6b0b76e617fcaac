"""The steps of the live job, each with its record of health. The flow makes a task of each."""

import logging
import time
from collections.abc import Callable

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from monitoring import health
from monitoring.delivery.outbox import enqueue
from monitoring.delivery.sending import FIRST_RETRY_NS, deliver
from monitoring.store.database import Store
from pipelines.job.collect import collect
from pipelines.job.judge import Scope, judge
from pipelines.job.outcome import ChannelOutcome, MonitorOutcome, Outcome, SourceOutcome, describe_crash
from pipelines.plant.model import Plant
from sensors.timebase import SECOND_NS, describe_duration

Report = Callable[[str], None]
_BEAT_S = 20


def beat(store: Store) -> None:
    with store.writing() as connection:
        health.beat(connection, health.JOB, time.time_ns())


def _beating(store: Store, report: Report) -> Report:
    """Long work shows that the job is alive. It reports between transactions."""
    last_s = time.monotonic()

    def report_and_beat(text: str) -> None:
        nonlocal last_s
        report(text)
        if time.monotonic() - last_s > _BEAT_S:
            last_s = time.monotonic()
            beat(store)

    return report_and_beat


def _problem(outcome: Outcome) -> str | None:
    problems = [*filter(None, [outcome.crash]), *outcome.errors]
    return problems[0] + (f" ({len(problems) - 1} more like it.)" if len(problems) > 1 else "") if problems else None


def _set_alarm(connection: Connection, plant: Plant, subject: str, name: str, message: str | None) -> None:
    if alarm := health.set_health_alarm(connection, plant.site, subject, name, message, time.time_ns()):
        enqueue(connection, plant.channels, alarm)


def _crashed(name: str, error: Exception) -> str:
    """A store that fails cannot record it either."""
    if isinstance(error, DBAPIError):
        raise error
    logging.getLogger("plantwatch").debug("%s failed", name, exc_info=error)
    return describe_crash(name, error)


def read_source(store: Store, plant: Plant, name: str, report: Report) -> SourceOutcome:
    try:
        outcome = collect(store, plant, name, live=True, report=_beating(store, report))
    except Exception as error:
        outcome = SourceOutcome(crash=_crashed(name, error))
    now_ns, stale_after_ns = time.time_ns(), plant.sources[name].stale_after_ns
    with store.writing() as connection:
        pulse = health.beat(
            connection, health.source_part(name), now_ns, worked=outcome.new_rows > 0, problem=_problem(outcome)
        )
        message = None
        if stale_after_ns and now_ns - pulse.worked_ns > stale_after_ns:
            message = (
                f"Nothing new has come from the source {name} for {describe_duration(now_ns - pulse.worked_ns)}, so "
                f"{', '.join(plant.readers(name)) or 'its readers'} cannot see the plant. "
                + (pulse.problem or "Check whatever writes or serves it.")
            )
        _set_alarm(connection, plant, name, health.DEAD_SOURCE, message)
    return outcome


def run_monitor(store: Store, plant: Plant, name: str, scope: Scope, report: Report) -> MonitorOutcome:
    try:
        outcome = judge(store, plant, name, scope, _beating(store, report))
    except Exception as error:
        outcome = MonitorOutcome(crash=_crashed(name, error))
    problem = _problem(outcome)
    with store.writing() as connection:
        health.beat(connection, health.monitor_part(name), time.time_ns(), worked=problem is None, problem=problem)
        _set_alarm(
            connection, plant, name, health.FAILED_MONITOR, problem and f"The monitor {name} is not watching. {problem}"
        )
    return outcome


def notify_channel(store: Store, plant: Plant, name: str, *, alone: bool) -> ChannelOutcome:
    """A job that runs `alone` has nothing to retry for it in the meantime, so it tries at once and then once more."""
    delivery = deliver(store, plant.site, name, plant.channels[name], at_once=alone)
    sent = delivery.sent
    if alone and delivery.failure:
        time.sleep(FIRST_RETRY_NS / SECOND_NS)
        delivery = deliver(store, plant.site, name, plant.channels[name], at_once=True)
        sent += delivery.sent
    notes = [f"[notify.{name}] {delivery.failure} It will be tried again."] if delivery.failure else []
    return ChannelOutcome(notes=notes, sent=sent, waiting=delivery.waiting)
