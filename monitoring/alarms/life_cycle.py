"""What operators do with alarms and suggestions, in the manner of ISA-18.2. No action ever clears an alarm."""

import math
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from estimators.errors import InputError
from monitoring.site import Site
from monitoring.store.events import (
    Alarm,
    StoredSuggestion,
    find_alarms,
    find_suggestions,
    select_alarms,
    select_suggestions,
)
from monitoring.store.schema import actions, alarms, shelves, suggestions, tracks
from sensors.signals.timebase import describe_duration, local_text, parse_duration_ns, parse_moment, to_ns

MOST_COMMENT = 2000
LARGEST_ID = 2**31 - 1
SUGGESTION_ACTIONS = {"accept": "accepted", "dismiss": "dismissed", "reopen": "open"}
# A suggestion whose numbers are all this near to those of a dismissed one is the same advice.
_SAME_WITHIN = 0.1
_DISMISSALS_COMPARED = 200


class NotFound(InputError):
    """There is nothing with that number or name."""


@dataclass(frozen=True)
class Actor:
    """Who acts, when by the clock, and what they say."""

    who: str
    time_ns: int
    comment: str = ""

    def checked(self) -> tuple[str, str]:
        """The name and the comment, as text that any store takes."""
        if len(self.comment) > MOST_COMMENT or not 0 < len(self.who) <= 200:
            raise InputError(f"A comment has at most {MOST_COMMENT:,} characters, and a name 1 to 200. Shorten it.")
        who, comment = (text.replace("\0", " ").encode(errors="replace").decode() for text in (self.who, self.comment))
        return who, comment


@dataclass(frozen=True)
class Action:
    time_ns: int
    who: str
    action: str
    comment: str
    until_ns: int | None


def get_alarm(connection: Connection, number: int) -> Alarm:
    if not (found := 0 < number <= LARGEST_ID and find_alarms(connection, select_alarms(alarms.c.id == number))):
        raise NotFound(f"There is no alarm {number}. Take its number from the list of alarms.")
    return found[0]


def get_suggestion(connection: Connection, number: int) -> StoredSuggestion:
    query = select_suggestions(suggestions.c.id == number)
    if not (found := 0 < number <= LARGEST_ID and find_suggestions(connection, query)):
        raise NotFound(f"There is no suggestion {number}. Take its number from the list of suggestions.")
    return found[0]


def _record(connection: Connection, actor: Actor, action: str, **about: int | None) -> None:
    who, comment = actor.checked()
    connection.execute(insert(actions).values(time_ns=actor.time_ns, who=who, action=action, comment=comment, **about))


def shelf_end_ns(site: Site, until: str, now_ns: int) -> int:
    """From a length of time such as "8h", or a time in the plant's zone."""
    try:
        until_ns = now_ns + parse_duration_ns(until)
    except InputError:
        try:
            until_ns = to_ns(parse_moment(until), site.zone)
        except InputError:
            raise InputError(
                'Say how long to shelve it, such as "8h", or until when, such as 2026-02-02T14:00.'
            ) from None
    if not now_ns < until_ns <= now_ns + site.alarms.longest_shelf_ns:
        raise InputError(
            f"A shelf must end after now, {local_text(now_ns, site.zone)}, and within the limit of "
            f"{describe_duration(site.alarms.longest_shelf_ns)}. Choose another time."
        )
    return until_ns


def act_on_alarm(connection: Connection, site: Site, number: int, action: str, actor: Actor, until: str = "") -> None:
    """To acknowledge, unacknowledge, shelve or unshelve. Acknowledging twice keeps the first time, and records both."""
    alarm = get_alarm(connection, number)
    until_ns = shelf_end_ns(site, until, actor.time_ns) if action == "shelve" else None
    _record(connection, actor, action, alarm=number, until_ns=until_ns)
    if action in ("shelve", "unshelve"):
        connection.execute(delete(shelves).where(shelves.c.monitor == alarm.monitor, shelves.c.name == alarm.name))
        if until_ns:
            connection.execute(insert(shelves).values(monitor=alarm.monitor, name=alarm.name, until_ns=until_ns))
    else:
        seen_ns = (alarm.acknowledged_ns or actor.time_ns) if action == "acknowledge" else None
        connection.execute(update(alarms).where(alarms.c.id == number).values(acknowledged_ns=seen_ns))


def act_on_suggestion(connection: Connection, number: int, action: str, actor: Actor) -> None:
    get_suggestion(connection, number)
    _record(connection, actor, action, suggestion=number)
    connection.execute(update(suggestions).where(suggestions.c.id == number).values(status=SUGGESTION_ACTIONS[action]))


def shelved_until_ns(connection: Connection, now_ns: int) -> dict[tuple[str, str], int]:
    """By monitor and alarm name."""
    return {
        (row.monitor, row.name): row.until_ns
        for row in connection.execute(select(shelves).where(shelves.c.until_ns > now_ns))
    }


def load_actions(connection: Connection, about: ColumnElement[bool]) -> list[Action]:
    """Oldest first."""
    columns = actions.c.time_ns, actions.c.who, actions.c.action, actions.c.comment, actions.c.until_ns
    return [Action(*row) for row in connection.execute(select(*columns).where(about).order_by(actions.c.id))]


def _is_alike(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_is_alike(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_is_alike, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=_SAME_WITHIN, abs_tol=1e-12)
    return bool(first == second)


def _substance(content: dict[str, Any]) -> Any:
    """What one would enter or set, without the proof, which differs a little with every new stretch of data."""
    after = {key: value for key, value in content.get("after", {}).items() if key != "imbalance"}
    return content["kind"], content.get("settings") or after or content["why"]


def was_dismissed(connection: Connection, monitor: str, content: dict[str, Any]) -> bool:
    query = select_suggestions(tracks.c.monitor == monitor, suggestions.c.status == "dismissed")
    dismissed = find_suggestions(connection, query.limit(_DISMISSALS_COMPARED))
    return any(_is_alike(list(_substance(content)), list(_substance(each.content))) for each in dismissed)
