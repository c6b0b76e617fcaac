"""A monitor's trends over a period that a visitor chooses."""

from typing import Any

from sqlalchemy import Connection, or_

from estimators.errors import InputError, nearest_hint
from monitoring.alarms.life_cycle import NotFound
from monitoring.report.charts import monitor_charts, span_of_rows
from monitoring.report.subject import MonitorSubject
from monitoring.site import Site
from monitoring.store.events import Alarm, find_alarms, select_alarms
from monitoring.store.schema import alarms
from monitoring.store.series import series_span
from sensors.signals.timebase import DAY_NS, parse_duration_ns, parse_moment, to_ns

_BUCKETS, _MOST_TAGS, _MOST_ALARMS = 12_000, 16, 300
_LONGEST_NS = 3660 * DAY_NS


def find_monitor(connection: Connection, site: Site, name: str, *, with_evidence: bool) -> MonitorSubject:
    if name not in site.monitors:
        raise NotFound(f'There is no monitor "{name}". {nearest_hint(name, site.monitors)}')
    return MonitorSubject.load(connection, site.monitors[name], with_evidence=with_evidence)


def chosen_span(
    connection: Connection, site: Site, monitor: MonitorSubject, start: str, end: str, last: str
) -> tuple[int, int] | None:
    """By default the last day of data, or longer for a monitor with few rows."""
    judged_ns = series_span(connection, monitor.track.id) if monitor.track else None
    end_ns = to_ns(parse_moment(end), site.zone) if end else judged_ns[1] if judged_ns else None
    start_ns = to_ns(parse_moment(start), site.zone) if start else None
    if start_ns is not None and end_ns is not None and not 0 < end_ns - start_ns <= _LONGEST_NS:
        raise InputError("The period must end after it begins, and the limit is ten years. Choose another.")
    if monitor.track is None or judged_ns is None or end_ns is None:
        return None
    if start_ns is None:
        length_ns = parse_duration_ns(last) if last else span_of_rows(connection, monitor.track.id, end_ns, 20, DAY_NS)
        healthy = monitor.track.profile.healthy if monitor.track.profile else None
        start_ns = min(max(end_ns - length_ns, healthy[0] if healthy else judged_ns[0]), end_ns - 1)
    return start_ns, end_ns


def trends(
    connection: Connection, site: Site, monitor: MonitorSubject, span_ns: tuple[int, int] | None
) -> tuple[dict[str, Any] | None, list[Alarm]]:
    """The charts, and the alarms of the period with the newest first."""
    query = select_alarms(alarms.c.current, alarms.c.monitor == monitor.name).order_by(alarms.c.raised_ns.desc())
    if span_ns is None:
        return None, find_alarms(connection, query.limit(_MOST_ALARMS))
    overlaps = alarms.c.raised_ns <= span_ns[1], or_(alarms.c.cleared_ns.is_(None), alarms.c.cleared_ns >= span_ns[0])
    found = find_alarms(connection, query.where(*overlaps).limit(_MOST_ALARMS))
    return monitor_charts(
        connection, site.zone, monitor, found, buckets=_BUCKETS, span_ns=span_ns, most_tags=_MOST_TAGS
    ), found
