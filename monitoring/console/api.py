"""The JSON interface. Its description is served at /api/openapi.json."""

import time
from dataclasses import asdict
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from monitoring.alarms import life_cycle
from monitoring.alarms.history import AlarmFilter, alarm_statistics
from monitoring.alarms.json_records import standing_record, stored_suggestion_record, with_iso_times
from monitoring.alarms.life_cycle import Actor
from monitoring.alarms.standing import Standings, needing_attention
from monitoring.console.access import check_may_act
from monitoring.console.context import TheConsole, TheVisitor, admit
from monitoring.console.status import load_status
from monitoring.console.trends import chosen_span, find_monitor, trends
from monitoring.feedback import feedback_record, tell, withdraw
from monitoring.store.events import find_alarms, find_suggestions, select_suggestions
from monitoring.store.feedback import load_feedback
from monitoring.store.schema import actions, tracks

PAGE_ROWS = 100
router = APIRouter(prefix="/api", dependencies=[Depends(admit)])


def _is_json(request: Request) -> None:
    if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
        raise HTTPException(415, "Send a JSON object, such as {}, with Content-Type: application/json.")


class Remark(BaseModel):
    model_config = ConfigDict(extra="forbid")

    comment: str = ""
    until: str = ""


class Telling(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Literal["normal", "new_normal"]
    start: str = Field("", alias="from")
    end: str = Field("", alias="to")
    alarm: int | None = None
    comment: str = ""


@router.get("/status")
def status(console: TheConsole) -> Any:
    """The job, and each monitor, source and channel."""
    with console.store.reading() as connection:
        return with_iso_times(asdict(load_status(connection, console.site, console.channels, time.time_ns())))


@router.get("/alarms")
def alarms(console: TheConsole) -> list[dict[str, Any]]:
    """The alarms that are active or unacknowledged, most urgent first."""
    with console.store.reading() as connection:
        return [standing_record(each) for each in needing_attention(connection, console.site, time.time_ns())[0]]


@router.get("/history")
def history(console: TheConsole, chosen: Annotated[AlarmFilter, Query()]) -> list[dict[str, Any]]:
    """All alarms, newest first, a hundred a page."""
    query = chosen.query(console.site).limit(PAGE_ROWS).offset(PAGE_ROWS * (chosen.page - 1))
    with console.store.reading() as connection:
        standings = Standings(connection, console.site, time.time_ns())
        return [standing_record(standings.of(alarm)) for alarm in find_alarms(connection, query)]


@router.get("/alarms/{number}")
def alarm(console: TheConsole, number: int) -> dict[str, Any]:
    """One alarm, with what has been done about it."""
    with console.store.reading() as connection:
        standing = Standings(connection, console.site, time.time_ns()).of(life_cycle.get_alarm(connection, number))
        return standing_record(standing, life_cycle.load_actions(connection, actions.c.alarm == number))


@router.post("/alarms/{number}/{action}", dependencies=[Depends(_is_json)])
def act_on_alarm(
    console: TheConsole,
    visitor: TheVisitor,
    number: int,
    action: Literal["acknowledge", "unacknowledge", "shelve", "unshelve"],
    remark: Remark,
) -> dict[str, Any]:
    """To shelve, `until` is a length of time such as "8h", or a time."""
    check_may_act(visitor)
    with console.store.writing() as connection:
        actor = Actor(visitor.name, time.time_ns(), remark.comment)
        life_cycle.act_on_alarm(connection, console.site, number, action, actor, remark.until)
    return alarm(console, number)


@router.get("/suggestions")
def suggestions(console: TheConsole, page: Annotated[int, Query(ge=1, le=100_000)] = 1) -> list[dict[str, Any]]:
    """Newest first, a hundred a page."""
    query = select_suggestions(tracks.c.current, tracks.c.monitor.in_(console.site.monitors))
    with console.store.reading() as connection:
        return [
            stored_suggestion_record(each)
            for each in find_suggestions(connection, query.limit(PAGE_ROWS).offset(PAGE_ROWS * (page - 1)))
        ]


@router.post("/suggestions/{number}/{action}", dependencies=[Depends(_is_json)])
def act_on_suggestion(
    console: TheConsole,
    visitor: TheVisitor,
    number: int,
    action: Literal["accept", "dismiss", "reopen"],
    remark: Remark,
) -> dict[str, Any]:
    check_may_act(visitor)
    with console.store.writing() as connection:
        life_cycle.act_on_suggestion(connection, number, action, Actor(visitor.name, time.time_ns(), remark.comment))
        done = life_cycle.load_actions(connection, actions.c.suggestion == number)
        return stored_suggestion_record(life_cycle.get_suggestion(connection, number), done)


@router.get("/monitors/{name}/trends")
def monitor_trends(
    console: TheConsole,
    name: str,
    start: Annotated[str, Query(alias="from")] = "",
    end: Annotated[str, Query(alias="to")] = "",
    last: str = "",
) -> dict[str, Any] | None:
    """Each chart has `values`, and `stepsMs`, whose running sum is the plant's own clock in milliseconds since 1970."""
    with console.store.reading() as connection:
        monitor = find_monitor(connection, console.site, name, with_evidence=False)
        return trends(
            connection, console.site, monitor, chosen_span(connection, console.site, monitor, start, end, last)
        )[0]


@router.post("/monitors/{name}/feedback", dependencies=[Depends(_is_json)])
def give_feedback(console: TheConsole, visitor: TheVisitor, name: str, told: Telling) -> dict[str, Any]:
    """Say that a period was `normal`, or is the `new_normal`. The period is `from` and `to`, or that of an `alarm`."""
    check_may_act(visitor)
    with console.store.writing() as connection:
        actor = Actor(visitor.name, time.time_ns(), told.comment)
        return feedback_record(
            tell(connection, console.site, name, told.kind, actor, start=told.start, end=told.end, alarm=told.alarm)
        )


@router.get("/feedback")
def feedback(console: TheConsole) -> list[dict[str, Any]]:
    """All that the monitors have been told, oldest first."""
    with console.store.reading() as connection:
        return [feedback_record(told) for told in load_feedback(connection, console.site.monitors)]


@router.post("/feedback/{number}/undo", dependencies=[Depends(_is_json)])
def undo_feedback(console: TheConsole, visitor: TheVisitor, number: int) -> dict[str, Any]:
    check_may_act(visitor)
    with console.store.writing() as connection:
        return feedback_record(withdraw(connection, number, Actor(visitor.name, time.time_ns())))


@router.get("/statistics")
@router.get("/figures", deprecated=True)
def statistics(console: TheConsole, days: int = 30) -> Any:
    """Alarm rate, floods, standing alarms and the worst offenders."""
    with console.store.reading() as connection:
        return with_iso_times(asdict(alarm_statistics(connection, console.site, days, time.time_ns())))
