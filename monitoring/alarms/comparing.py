"""Which alarms a change of settings adds, removes or moves."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from estimators.errors import InputError
from monitoring.result_files import ALARM_COLUMNS
from sensors.signals.timebase import LATEST_NS, find_zone, parse_moment, to_ns
from sensors.sources.exports.tables.encoding import detect_encoding


@dataclass(frozen=True)
class Episode:
    monitor: str
    name: str
    priority: str
    raised_ns: int
    cleared_ns: int | None
    message: str

    @property
    def end_ns(self) -> int:
        return LATEST_NS if self.cleared_ns is None else self.cleared_ns


@dataclass(frozen=True)
class Change:
    what: Literal["added", "removed", "moved", "same"]
    before: Episode | None
    after: Episode | None

    @property
    def episode(self) -> Episode:
        episode = self.after or self.before
        assert episode is not None
        return episode


def read_episodes(path: Path) -> list[Episode]:
    """From the alarms.csv of a replay or an export."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a plant file, or a folder that replay has written.") from None
    rows = csv.DictReader(data.decode(detect_encoding(data[:65_536])[0], "replace").splitlines(keepends=True))
    episodes, utc = [], find_zone("UTC")
    try:
        if missing := [name for name in ALARM_COLUMNS if name not in (rows.fieldnames or ())]:
            raise InputError(f'There is no column "{missing[0]}".')
        for row in filter(lambda row: any(row.values()), rows):
            if None in row or None in row.values():
                raise InputError("The row has another number of cells than the header.")
            moments = [parse_moment(row[key]) for key in ("raised", "cleared") if row[key] or key == "raised"]
            if not all(moment.tzinfo for moment in moments):
                raise InputError("A time has lost its zone.")
            raised_ns, cleared_ns, *_ = *(to_ns(moment, utc) for moment in moments), None
            episodes.append(
                Episode(row["monitor"], row["name"], row["priority"], raised_ns or 0, cleared_ns, row["message"])
            )
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {rows.line_num}: {error} Give the file as replay wrote it.") from None
    return episodes


def compare_episodes(before: list[Episode], after: list[Episode], within_ns: int) -> list[Change]:
    """Two raises of one alarm are the same one if they overlap, or are less than `within_ns` apart.

    Nearest go first.
    """
    groups: dict[tuple[str, str], tuple[list[Episode], list[Episode]]] = defaultdict(lambda: ([], []))
    for side, episodes in enumerate((before, after)):
        for episode in sorted(episodes, key=lambda episode: episode.raised_ns):
            groups[episode.monitor, episode.name][side].append(episode)
    changes = []
    for old, new in groups.values():
        pairs, first = [], 0
        for place, one in enumerate(old):
            while first < len(new) and new[first].end_ns + within_ns < one.raised_ns:
                first += 1
            other = first
            while other < len(new) and new[other].raised_ns <= one.end_ns + within_ns:
                pairs.append((abs(new[other].raised_ns - one.raised_ns), place, other))
                other += 1
        left, come = dict(enumerate(old)), dict(enumerate(new))
        for _, place, other in sorted(pairs):
            if place in left and other in come:
                was, now = left.pop(place), come.pop(other)
                is_same = (was.raised_ns, was.cleared_ns, was.priority) == (now.raised_ns, now.cleared_ns, now.priority)
                changes.append(Change("same" if is_same else "moved", was, now))
        changes += [Change("removed", was, None) for was in left.values()] + [
            Change("added", None, now) for now in come.values()
        ]
    return sorted(changes, key=lambda change: (change.episode.raised_ns, change.episode.monitor, change.episode.name))
