"""Telling a monitor that a stretch was normal, or that there is a new normal, and taking that back."""

from dataclasses import asdict
from typing import Any, Literal

from sqlalchemy import Connection, insert, select, update

from estimators.errors import InputError, nearest_hint
from monitoring.alarms.json_records import with_iso_times
from monitoring.alarms.life_cycle import LARGEST_ID, Actor, NotFound, get_alarm
from monitoring.contract import Feedback, Monitor
from monitoring.site import Site
from monitoring.store.database import Store
from monitoring.store.feedback import StoredFeedback, date_feedback, load_feedback
from monitoring.store.schema import feedback
from monitoring.store.series import rows_between, series_span
from monitoring.store.tracks import Track, continuing, current_track
from sensors.signals.timebase import DAY_NS, LATEST_NS, describe_duration, iso_utc, local_text, parse_moment, to_ns

FEWEST_ROWS, MOST_ROWS, MOST_IN_FORCE = 10, 1_000_000, 50
# A new normal is measured on about so many rows, and at most a day, unless its end is given.
_NEW_NORMAL_ROWS = 500


def all_feedback(store: Store, monitor: Monitor[Any, Any, Any], position_ns: int) -> list[Feedback]:
    """From the plant file and the store, in order of time. What is new in the store counts from `position_ns`."""
    try:
        written = monitor.feedback()
    except InputError:
        return []
    with store.reading() as connection:
        stored = load_feedback(connection, [monitor.name])
    if any(told.is_undated for told in stored):
        with store.writing() as connection:
            date_feedback(connection, monitor.name, position_ns)
            stored = load_feedback(connection, [monitor.name])
    # What stands in both counts once, and is undone by either.
    both = sorted(
        [*written, *filter(None, (told.dated() for told in stored))], key=lambda told: -(told.undone_ns or LATEST_NS)
    )
    return sorted({told.key: told for told in both}.values(), key=lambda told: (told.at_ns, told.key))


def tell(
    connection: Connection,
    site: Site,
    name: str,
    kind: Literal["normal", "new_normal"],
    actor: Actor,
    *,
    start: str = "",
    end: str = "",
    alarm: int | None = None,
) -> StoredFeedback:
    """The period is from `start` to `end`, in the plant's zone. An alarm's number gives whichever is left out."""
    if name not in site.monitors:
        raise NotFound(f'There is no monitor "{name}". {nearest_hint(name, site.monitors)}')
    track = current_track(connection, name)
    continuing(site.monitors[name], track).feedback()
    if track is None or track.position_ns is None or not (judged_ns := series_span(connection, track.id)):
        raise InputError(f"{name} has judged nothing yet. Run it first, or add the period to its key healthy.")
    start_ns, end_ns = (_instant_ns(site, key, text) for key, text in (("from", start), ("to", end)))
    if alarm is not None:
        found = get_alarm(connection, alarm)
        if found.monitor != name:
            raise InputError(f"Alarm {alarm} is of {found.monitor}, not of {name}. Give one of its own.")
        start_ns = found.since_ns if start_ns is None else start_ns
        end_ns = end_ns or min(found.cleared_ns or LATEST_NS, track.position_ns // 1000 * 1000)
    if kind == "normal" and (start_ns is None or end_ns is None):
        raise InputError("Say which stretch was normal: give from and to, or the number of an alarm.")
    if start_ns is None or end_ns is None:
        last_ns = judged_ns[1] // 1000 * 1000
        step_ns = (judged_ns[1] - judged_ns[0]) // rows_between(connection, track.id, *judged_ns, MOST_ROWS)
        length_ns = max(min(_NEW_NORMAL_ROWS * step_ns, DAY_NS), 2 * FEWEST_ROWS * step_ns) // 1000 * 1000
        start_ns = (end_ns - length_ns if end_ns else last_ns) if start_ns is None else start_ns
        end_ns = end_ns or start_ns + length_ns
    _check_period(connection, site, track, judged_ns, start_ns, end_ns)
    standing = [told for told in load_feedback(connection, [name]) if told.withdrawn_ns is None]
    if same := [told for told in standing if (told.kind, told.start_ns, told.end_ns) == (kind, start_ns, end_ns)]:
        return same[0]
    if len(standing) >= MOST_IN_FORCE:
        raise InputError(
            f"{name} has reached the limit of {MOST_IN_FORCE} pieces of feedback. Undo some, and add their periods to "
            "its key healthy."
        )
    who, comment = actor.checked()
    row = {"monitor": name, "kind": kind, "start_ns": start_ns, "end_ns": end_ns, "who": who, "comment": comment}
    added = insert(feedback).values(row | {"told_ns": actor.time_ns}).returning(feedback.c.id)
    return get_feedback(connection, connection.execute(added).scalar_one())


def _instant_ns(site: Site, key: str, text: str) -> int | None:
    try:
        return to_ns(parse_moment(text), site.zone) if text else None
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_period(
    connection: Connection, site: Site, track: Track, judged_ns: tuple[int, int], start_ns: int, end_ns: int
) -> None:
    start, end, first, last = (local_text(time_ns, site.zone) for time_ns in (start_ns, end_ns, *judged_ns))
    if start_ns >= end_ns:
        raise InputError(f"The period from {start} to {end} must end after it begins. Swap them.")
    if end_ns > judged_ns[1] + (longest_ns := 90 * DAY_NS):
        raise InputError(
            f"The period ends {end}, more than {describe_duration(longest_ns)} after the data, which reaches {last}. "
            "Check the date."
        )
    rows = rows_between(connection, track.id, start_ns, end_ns, MOST_ROWS)
    if rows > MOST_ROWS or (rows < FEWEST_ROWS and end_ns <= judged_ns[1] + 1):
        raise InputError(
            f"The period from {start} to {end} holds about {rows:,} judged rows, and {FEWEST_ROWS} to {MOST_ROWS:,} "
            f"are needed. Choose another; the judged data runs from {first} to {last}."
        )


def get_feedback(connection: Connection, number: int) -> StoredFeedback:
    if not (
        row := 0 < number <= LARGEST_ID and connection.execute(select(feedback).where(feedback.c.id == number)).first()
    ):
        raise NotFound(f"There is no feedback {number}. Take its number from the list of feedback.")
    return StoredFeedback(*row)


def withdraw(connection: Connection, number: int, actor: Actor) -> StoredFeedback:
    """Undoing twice keeps the first time."""
    if get_feedback(connection, number).withdrawn_ns is None:
        withdrawn = {"withdrawn_by": actor.checked()[0], "withdrawn_ns": actor.time_ns}
        connection.execute(update(feedback).where(feedback.c.id == number).values(withdrawn))
    return get_feedback(connection, number)


def feedback_record(told: StoredFeedback) -> dict[str, Any]:
    return with_iso_times(asdict(told)) | {"status": told.status}


def plant_file_entry(told: StoredFeedback) -> str | None:
    """The entry of the monitor's key `feedback` that does the same in a replay, once the job has dated it."""
    if told.at_ns is None:
        return None
    at, undone = (iso_utc(time_ns) if time_ns else None for time_ns in (told.at_ns, told.undone_ns))
    period = f"[{iso_utc(told.start_ns)}, {iso_utc(told.end_ns)}]"
    return f'{{ kind = "{told.kind}", period = {period}, at = {at}{f", undone = {undone}" if undone else ""} }}'
