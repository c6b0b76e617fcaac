"""The pages that show things."""

import time
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse
from sqlalchemy import func, select

from estimators.errors import InputError
from monitoring.alarms import health, life_cycle
from monitoring.alarms.history import AlarmFilter, alarm_statistics
from monitoring.alarms.standing import Standings, needing_attention
from monitoring.console.api import PAGE_ROWS
from monitoring.console.context import Console, TheConsole, admit
from monitoring.console.status import load_status
from monitoring.console.trends import chosen_span, find_monitor, trends
from monitoring.figures import Line, Plot, Section
from monitoring.report.analyses.suggestions import suggestion_section
from monitoring.report.charts import span_around
from monitoring.result_files import alarm_lines
from monitoring.store.events import Alarm, find_alarms, find_suggestions, select_suggestions
from monitoring.store.schema import actions, suggestions, tracks
from sensors.signals.timebase import iso_utc

_MOST_EXPORTED = 100_000
_SUGGESTIONS_A_PAGE = 10
router = APIRouter(dependencies=[Depends(admit)], include_in_schema=False)


def render(console: Console, request: Request, template: str, status_code: int = 200, **content: Any) -> HTMLResponse:
    visitor, here = getattr(request.state, "visitor", None), request.url.components
    common = {"site": console.site, "visitor": visitor, "has_login": bool(console.gate.settings.users), "trouble": None}
    common |= {
        "here": request.scope["raw_path"].decode() + f"?{here.query}" * bool(here.query),
        "now_ns": time.time_ns(),
    }
    if visitor and status_code == 200:
        with console.store.reading() as connection:
            common["trouble"] = health.job_trouble(health.load_heartbeats(connection), console.site, time.time_ns())
    return HTMLResponse(console.templates.get_template(template).render(common | content), status_code)


@router.get("/")
def first_page(console: TheConsole, request: Request) -> HTMLResponse:
    site, now_ns = console.site, time.time_ns()
    open_advice = suggestions.c.status == "open", tracks.c.current, tracks.c.monitor.in_(site.monitors)
    with console.store.reading() as connection:
        standings, older = needing_attention(connection, site, now_ns)
        status = load_status(connection, site, console.channels, now_ns)
        advice = connection.scalar(select(func.count()).select_from(suggestions.join(tracks)).where(*open_advice))
    return render(console, request, "now.html", standings=standings, older=older, status=status, advice=advice)


@router.get("/monitors/{name}")
def monitor_page(
    console: TheConsole,
    request: Request,
    name: str,
    start: Annotated[str, Query(alias="from")] = "",
    end: Annotated[str, Query(alias="to")] = "",
    last: str = "",
) -> HTMLResponse:
    site = console.site
    with console.store.reading() as connection:
        monitor = find_monitor(connection, site, name, with_evidence=True)
        span_ns = chosen_span(connection, site, monitor, start, end, last)
        charts, found = trends(connection, site, monitor, span_ns)
        standings = list(map(Standings(connection, site, time.time_ns()).of, found))
    return render(
        console, request, "monitor.html", monitor=monitor, charts=charts, standings=standings, span_ns=span_ns
    )


@router.get("/alarms")
def history_page(console: TheConsole, request: Request, chosen: Annotated[AlarmFilter, Query()]) -> HTMLResponse:
    query = chosen.query(console.site).limit(PAGE_ROWS + 1).offset(PAGE_ROWS * (chosen.page - 1))
    with console.store.reading() as connection:
        found = list(map(Standings(connection, console.site, time.time_ns()).of, find_alarms(connection, query)))
    filters = chosen.model_dump(by_alias=True, exclude_defaults=True, exclude={"page"})
    more = len(found) > PAGE_ROWS
    return render(
        console, request, "history.html", standings=found[:PAGE_ROWS], filters=filters, page=chosen.page, more=more
    )


@router.get("/alarms.csv")
def export(console: TheConsole, chosen: Annotated[AlarmFilter, Query()]) -> Response:
    query = chosen.query(console.site).limit(_MOST_EXPORTED + 1)
    with console.store.reading() as connection:
        if (connection.scalar(select(func.count()).select_from(query.subquery())) or 0) > _MOST_EXPORTED:
            raise InputError(
                f"That is more than the limit of {_MOST_EXPORTED:,} alarms in one export. Choose a shorter period."
            )
        found, done = find_alarms(connection, query), dict[int, list[str]]()
        for row in connection.execute(
            select(actions).where(actions.c.alarm.in_(select(query.subquery().c.id))).order_by(actions.c.id)
        ):
            done.setdefault(row.alarm, []).append(
                f"{iso_utc(row.time_ns)} {row.who}: {row.action}. {row.comment}".strip()
            )

    def acknowledged(alarm: Alarm) -> str:
        return iso_utc(alarm.acknowledged_ns) if alarm.acknowledged_ns else ""

    more = {
        "id": lambda alarm: str(alarm.id),
        "acknowledged": acknowledged,
        "actions": lambda alarm: "\n".join(done.get(alarm.id, ())),
    }
    headers = {"Content-Disposition": 'attachment; filename="alarms.csv"'}
    return Response(b"".join(alarm_lines(found, more)), headers=headers, media_type="text/csv; charset=utf-8")


@router.get("/alarms/{number}")
def alarm_page(console: TheConsole, request: Request, number: int) -> HTMLResponse:
    site, charts = console.site, None
    with console.store.reading() as connection:
        alarm = life_cycle.get_alarm(connection, number)
        standing = Standings(connection, site, time.time_ns()).of(alarm)
        done = life_cycle.load_actions(connection, actions.c.alarm == number)
        if alarm.monitor in site.monitors and alarm.kind != "health":
            monitor = find_monitor(connection, site, alarm.monitor, with_evidence=False)
            charts = trends(connection, site, monitor, span_around(connection, monitor, alarm))[0]
    return render(console, request, "alarm.html", standing=standing, actions=done, charts=charts)


@router.get("/suggestions")
def suggestions_page(
    console: TheConsole, request: Request, page: Annotated[int, Query(ge=1, le=100_000)] = 1
) -> HTMLResponse:
    query = select_suggestions(tracks.c.current, tracks.c.monitor.in_(console.site.monitors))
    with console.store.reading() as connection:
        found = find_suggestions(
            connection, query.limit(_SUGGESTIONS_A_PAGE + 1).offset(_SUGGESTIONS_A_PAGE * (page - 1))
        )
    shown = [(advice, suggestion_section(advice.content, "")) for advice in found[:_SUGGESTIONS_A_PAGE]]
    return render(console, request, "suggestions.html", shown=shown, page=page, more=len(found) > len(shown))


@router.get("/suggestions/{number}")
def suggestion_page(console: TheConsole, request: Request, number: int) -> HTMLResponse:
    with console.store.reading() as connection:
        advice = life_cycle.get_suggestion(connection, number)
        done = life_cycle.load_actions(connection, actions.c.suggestion == number)
    proof = suggestion_section(advice.content, "")
    return render(console, request, "suggestion.html", advice=advice, proof=proof, actions=done)


@router.get("/statistics")
@router.get("/figures", include_in_schema=False)
def statistics_page(console: TheConsole, request: Request, days: int = 30) -> HTMLResponse:
    with console.store.reading() as connection:
        statistics = alarm_statistics(connection, console.site, days, time.time_ns())
    slots, label = next(
        each for each in [(1, "ten minutes"), (6, "hour"), (144, "day")] if len(statistics.counts) <= 400 * each[0]
    )
    counts = np.add.reduceat(statistics.counts[::-1], np.arange(0, len(statistics.counts), slots))
    unit, size = ("days", 144) if slots > 1 else ("hours", 6)
    line = Line("", -np.arange(len(counts)) * slots / size, counts, "bars")
    plot = Plot(
        f"Alarms in each {label}",
        f"Time from the end of the data ({unit})",
        [line],
        y_range=(0, max(5, 1.1 * counts.max())),
    )
    return render(
        console, request, "alarm_statistics.html", statistics=statistics, days=days, rate=[Section("", [], [plot], 1)]
    )
