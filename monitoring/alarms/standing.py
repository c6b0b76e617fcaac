"""Where each alarm stands now: shelved, silenced by a dead source, or chattering."""

from dataclasses import dataclass

from sqlalchemy import Connection, func, select

from monitoring.alarms.health import DEAD_SOURCE
from monitoring.alarms.history import in_force
from monitoring.alarms.life_cycle import shelved_until_ns
from monitoring.site import Site
from monitoring.store.events import Alarm, by_urgency, find_alarms, select_alarms
from monitoring.store.schema import alarms

_MOST_CLEARED_LISTED = 200


@dataclass(frozen=True)
class Standing:
    alarm: Alarm
    shelved_until_ns: int | None
    silenced_by: str | None
    is_chattering: bool

    @property
    def is_active(self) -> bool:
        return self.alarm.cleared_ns is None and self.alarm.current

    @property
    def is_set_aside(self) -> bool:
        return bool(self.shelved_until_ns or self.silenced_by)

    @property
    def state(self) -> str:
        """In words."""
        words = ["active" if self.is_active else "cleared" if self.alarm.current else "from earlier settings"]
        words.append("unacknowledged" if self.alarm.acknowledged_ns is None else "acknowledged")
        words += ["shelved"] * bool(self.shelved_until_ns) + ["chattering"] * self.is_chattering
        return ", ".join(words + ([f"silenced while {self.silenced_by} is dead"] if self.silenced_by else []))


class Standings:
    """The shelves and dead sources at one moment."""

    def __init__(self, connection: Connection, site: Site, now_ns: int) -> None:
        self._site, self._shelves = site, shelved_until_ns(connection, now_ns)
        dead = select(alarms.c.monitor).where(alarms.c.cleared_ns.is_(None), alarms.c.name == DEAD_SOURCE)
        self.dead_sources = list(connection.scalars(dead.where(alarms.c.kind == "health")))

    def of(self, alarm: Alarm) -> Standing:
        causes = (source for source in self.dead_sources if self._site.depends_on(alarm.monitor, alarm.tags, source))
        silenced_by = next(causes, None) if alarm.cleared_ns is None else None
        is_chattering = alarm.repeats + 1 >= self._site.alarms.chatter_count
        return Standing(alarm, self._shelves.get((alarm.monitor, alarm.name)), silenced_by, is_chattering)


def needing_attention(connection: Connection, site: Site, now_ns: int) -> tuple[list[Standing], int]:
    """Every active alarm and the newest cleared ones that nobody has acknowledged, most urgent first.

    Also gives the number of older ones of that sort.
    """
    own = in_force(site)
    unseen = *own, alarms.c.acknowledged_ns.is_(None), alarms.c.cleared_ns.is_not(None)
    active = find_alarms(connection, select_alarms(*own, alarms.c.cleared_ns.is_(None)))
    cleared = find_alarms(connection, select_alarms(*unseen).order_by(alarms.c.id.desc()).limit(_MOST_CLEARED_LISTED))
    older = (connection.scalar(select(func.count()).where(*unseen)) or 0) - len(cleared)
    standings = Standings(connection, site, now_ns)
    return [standings.of(alarm) for alarm in sorted(active + cleared, key=by_urgency)], older
