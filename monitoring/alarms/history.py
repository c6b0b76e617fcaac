"""Looking back over alarms: a filtered list, and the statistics by which an alarm system is judged."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, Select, func, select

from estimators.errors import InputError
from monitoring.site import Site
from monitoring.store.events import Alarm, find_alarms, select_alarms
from monitoring.store.schema import alarms, progress
from monitoring.store.series import series_span
from monitoring.store.tracks import current_track
from sensors.signals.timebase import DAY_NS, HOUR_NS, MINUTE_NS, parse_moment, to_ns

MOST_DAYS = 366
# By ISA-18.2, a flood begins with more than ten alarms in ten minutes, and ends with fewer than five.
_SLOT_NS, _FLOOD_BEGINS, _FLOOD_ENDS = 10 * MINUTE_NS, 10, 5
_WORST_LISTED = 10


class AlarmFilter(BaseModel):
    """Empty text is no filter. Times are ISO 8601, in the plant's zone unless they have an offset."""

    monitor: str = ""
    priority: Literal["", "low", "medium", "high"] = ""
    kind: Literal["", "process", "data", "health"] = ""
    state: Literal["", "active", "cleared", "unacknowledged"] = ""
    text: str = Field("", max_length=200)
    start: str = Field("", alias="from")
    end: str = Field("", alias="to")
    page: int = Field(1, ge=1, le=100_000)

    def query(self, site: Site) -> Select:
        """Newest first."""
        states = {
            "active": alarms.c.cleared_ns.is_(None),
            "cleared": alarms.c.cleared_ns.is_not(None),
            "unacknowledged": alarms.c.acknowledged_ns.is_(None),
        }
        chosen = {"monitor": self.monitor, "priority": self.priority, "kind": self.kind}
        query = select_alarms(
            *in_force(site), *(alarms.c[key] == value.replace("\0", " ") for key, value in chosen.items() if value)
        )
        query = query.where(states[self.state]) if self.state else query
        if self.text:
            query = query.where(
                (alarms.c.name + " " + alarms.c.message).icontains(self.text.replace("\0", " "), autoescape=True)
            )
        if self.start:
            query = query.where(alarms.c.raised_ns >= to_ns(parse_moment(self.start), site.zone))
        if self.end:
            query = query.where(alarms.c.raised_ns < to_ns(parse_moment(self.end), site.zone))
        return query.order_by(alarms.c.raised_ns.desc(), alarms.c.id.desc())


def in_force(site: Site) -> tuple[ColumnElement[bool], ...]:
    """Alarms from today's settings. The empty text keeps SQLite from choosing the index by name over a better one."""
    return alarms.c.current, (alarms.c.monitor + "").in_(site.subjects)


@dataclass(frozen=True)
class Flood:
    start_ns: int
    end_ns: int
    alarms: int


@dataclass(frozen=True)
class Offender:
    monitor: str
    name: str
    alarms: int
    chattering: int


@dataclass(frozen=True)
class AlarmStatistics:
    """`counts` has the alarms in each ten minutes from `start_ns`. Standing alarms have been active for over a day."""

    start_ns: int
    end_ns: int
    total: int
    per_hour: float
    most_in_ten_minutes: int
    share_in_flood: float
    by_priority: dict[str, int]
    floods: list[Flood]
    standing: list[Alarm]
    worst: list[Offender]
    counts: list[int]


def alarm_statistics(connection: Connection, site: Site, days: int, now_ns: int) -> AlarmStatistics:
    """Over the last days of data, which may have ended before now."""
    if not 1 <= days <= MOST_DAYS:
        raise InputError(f"The statistics cover from 1 day to the limit of {MOST_DAYS}. Choose another number of days.")
    ends = [connection.scalar(select(func.max(column))) for column in (progress.c.position_ns, alarms.c.raised_ns)]
    end_ns = max(filter(None, ends), default=now_ns)
    start_ns = max(end_ns - days * DAY_NS, min(_judged_from_ns(connection, site) or end_ns, end_ns - HOUR_NS))
    start_ns -= start_ns % _SLOT_NS
    columns = alarms.c.raised_ns, alarms.c.monitor, alarms.c.name, alarms.c.priority, alarms.c.repeats
    rows = connection.execute(select(*columns).where(*in_force(site), alarms.c.raised_ns >= start_ns)).all()
    slots = np.array([(row.raised_ns - start_ns) // _SLOT_NS for row in rows], np.int64)
    counts, floods = np.bincount(slots, minlength=(end_ns - start_ns) // _SLOT_NS + 1).tolist(), list[Flood]()
    for slot, count in enumerate(counts):
        slot_ns = start_ns + slot * _SLOT_NS
        if floods and floods[-1].end_ns == slot_ns and count >= _FLOOD_ENDS:
            floods[-1] = Flood(floods[-1].start_ns, slot_ns + _SLOT_NS, floods[-1].alarms + count)
        elif count > _FLOOD_BEGINS:
            floods.append(Flood(slot_ns, slot_ns + _SLOT_NS, count))
    chattering = Counter((row.monitor, row.name) for row in rows if row.repeats + 1 >= site.alarms.chatter_count)
    often = Counter((row.monitor, row.name) for row in rows).most_common(_WORST_LISTED)
    standing = select_alarms(*in_force(site), alarms.c.cleared_ns.is_(None), alarms.c.raised_ns < end_ns - DAY_NS)
    return AlarmStatistics(
        start_ns,
        end_ns,
        len(rows),
        len(rows) * HOUR_NS / (end_ns - start_ns),
        max(counts),
        sum(flood.end_ns - flood.start_ns for flood in floods) / (len(counts) * _SLOT_NS),
        {priority: sum(row.priority == priority for row in rows) for priority in ("high", "medium", "low")},
        floods,
        find_alarms(connection, standing.order_by(alarms.c.raised_ns)),
        [Offender(*key, count, chattering[key]) for key, count in often],
        counts,
    )


def _judged_from_ns(connection: Connection, site: Site) -> int | None:
    tracks = filter(None, (current_track(connection, name) for name in site.monitors))
    return min((span[0] for track in tracks if (span := series_span(connection, track.id))), default=None)
