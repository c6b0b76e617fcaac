"""Take one monitor as far as its inputs reach, a transaction a step."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection

from estimators.errors import InputError
from monitoring.alarms.delays import advance_alarms
from monitoring.alarms.life_cycle import was_dismissed
from monitoring.contract import Step, Window
from monitoring.delivery.channel import Channel
from monitoring.delivery.outbox import enqueue, enqueue_suggestion
from monitoring.store import tracks
from monitoring.store.database import Store
from monitoring.store.events import record_suggestion, record_transition
from monitoring.store.series import append_series
from monitoring.store.tracks import Overtaken, Progress, Track
from pipelines.job.feeds import Feed, MonitorFeed, SourceFeed
from pipelines.job.outcome import MonitorOutcome
from pipelines.job.track_settings import track_settings
from pipelines.plant.model import Plant
from sensors.codec import decode, encode
from sensors.timebase import EARLIEST_NS, LATEST_NS, local_text

# The size of a step, in rows times tags. It bounds the memory and does not show in the results.
_STEP_VALUES = 100_000
_MOST_LEARNING_VALUES = 100_000_000


@dataclass(frozen=True)
class Scope:
    """How much to judge. In a replay the data is complete, so a monitor that still waits has met an error."""

    live: bool = True
    from_ns: int = EARLIEST_NS
    to_ns: int = LATEST_NS
    batch_ns: int | None = None
    start_over: bool = False


def judge(store: Store, plant: Plant, name: str, scope: Scope, progress: Callable[[str], None]) -> MonitorOutcome:
    run = _MonitorRun(store, plant, name, scope, progress)
    try:
        problem = run.advance()
    except Overtaken:
        run.outcome.notes.append(f"Another job is running {name}, so this one left it alone.")
        return run.outcome
    except InputError as error:
        problem = f"{plant.path.name}: [monitors.{name}] {error}"
        run.outcome.errors.append(problem)
    else:
        run.outcome.notes += filter(None, [problem])
    if run.track and problem != run.track.problem:
        with store.writing() as connection:
            tracks.save_problem(connection, run.track.id, problem)
    return run.outcome


class _MonitorRun:
    def __init__(self, store: Store, plant: Plant, name: str, scope: Scope, progress: Callable[[str], None]) -> None:
        self._store, self._plant, self._name, self._scope, self._show_progress = store, plant, name, scope, progress
        self._monitor = plant.monitors[name]
        self._channels: Mapping[str, Channel] = plant.channels if scope.live else {}
        self._feeds: dict[str, Feed] = {}
        self.track: Track | None = None
        self.outcome = MonitorOutcome()

    def advance(self) -> str | None:
        """Gives the reason if the monitor has to wait."""
        with self._store.reading() as connection:
            settings = track_settings(connection, self._plant, self._name)
            track = tracks.current_track(connection, self._name)
            if (
                track is None
                or track.position_ns is None
                or (track.settings == settings and not self._scope.start_over)
            ):
                self.track = track
            self._open_feeds(connection)
        inputs = self._monitor.inputs()
        if idle := [inputs[role].name for role, feed in self._needed_feeds().items() if feed.reach_ns is None]:
            return f"{self._name} is waiting for data from {', '.join(idle)}."
        reach_ns = self._reach_ns()

        has_learned = self.track is not None and self.track.position_ns is not None
        if not has_learned and (waiting := self._learn(settings, track, reach_ns)):
            return waiting
        assert self.track is not None
        learned, progress = self._load(self.track)
        state = decode(self._monitor.state_type, progress.state)
        while progress.position_ns < reach_ns:
            with self._store.reading() as connection:
                end_ns = min(reach_ns, self._step_end_ns(connection, progress.position_ns))
                window = self._window(connection, progress.position_ns, end_ns, with_previous=not progress.started)
            self._show_progress(f"{self._name}: {local_text(window.start_ns, self._plant.zone)}")
            step = self._monitor.step(learned, state, window)
            state, progress = step.state, self._commit(self.track.id, progress, step, end_ns)
        return None

    def _needed_feeds(self) -> dict[str, Feed]:
        """Where the monitor can do without any one input, it needs the earliest of the kind that it lists first."""
        inputs = self._monitor.inputs()
        needed = [role for role, wanted in inputs.items() if wanted.patience_ns is None]
        alike = [role for role, wanted in inputs.items() if wanted.carries == next(iter(inputs.values())).carries]
        first = min(alike, key=lambda role: self._feeds[role].first_ns or LATEST_NS)
        return {role: self._feeds[role] for role in needed or [first]}

    def _reach_ns(self) -> int:
        reaches = {role: feed.reach_ns or EARLIEST_NS for role, feed in self._feeds.items()}
        newest_ns = max(reaches.values())
        for role, wanted in self._monitor.inputs().items():
            if wanted.patience_ns is not None:
                reaches[role] = max(reaches[role], newest_ns - (wanted.patience_ns if self._scope.live else 0))
        return min(self._scope.to_ns, *reaches.values())

    def _open_feeds(self, connection: Connection) -> None:
        for role, wanted in self._monitor.inputs().items():
            try:
                if source := self._plant.sources.get(wanted.name):
                    allowance_ns = source.late_allowance_ns if self._scope.live else 0
                    self._feeds[role] = SourceFeed(connection, wanted.name, wanted.tags, allowance_ns)
                else:
                    upstream = tracks.current_track(connection, wanted.name)
                    self._feeds[role] = MonitorFeed(connection, upstream, wanted.tags)
            except InputError as error:
                raise InputError(f"tags of {wanted.name}: {error}") from None

    def _window(self, connection: Connection, start_ns: int, end_ns: int, *, with_previous: bool) -> Window:
        data = {
            role: feed.read(connection, start_ns, end_ns, with_previous=with_previous)
            for role, feed in self._feeds.items()
        }
        return Window(start_ns, end_ns, data)

    def _step_end_ns(self, connection: Connection, start_ns: int) -> int:
        feeds = self._feeds.values()
        end_ns = min(feed.end_of_rows(connection, start_ns, max(_STEP_VALUES // feed.width, 100)) for feed in feeds)
        if batch_ns := self._scope.batch_ns:
            # Batches with no data are passed over.
            next_ns = min(feed.end_of_rows(connection, start_ns, 0) for feed in feeds)
            end_ns = min(end_ns, start_ns + ((next_ns - start_ns) // batch_ns + 1) * batch_ns)
        return end_ns

    def _learn(self, settings: dict[str, Any], old: Track | None, reach_ns: int) -> str | None:
        """A track with results is retired only once its successor has learned, so a mistyped setting loses nothing."""
        if old is None:
            with self._store.writing() as connection:
                self.track = self._replace_track(connection, None, settings)
        first_ns = max(feed.first_ns or 0 for feed in self._needed_feeds().values())
        start_ns, end_ns = self._monitor.learning_period() or (first_ns, first_ns)
        first, last, until = (local_text(ns, self._plant.zone) for ns in (first_ns, reach_ns - 1, end_ns))
        if reach_ns < end_ns == start_ns:
            return f"{self._name} has no data to judge yet. Its data begins at {first}."
        if reach_ns < end_ns:
            if self._scope.live:
                return f"{self._name} is waiting for its healthy period, which ends {until}. The data reaches {last}."
            raise InputError(
                f"healthy: The period ends {until}, and the data to replay runs from {first} to {last}. "
                "End the period earlier, or replay more data."
            )
        if start_ns < end_ns <= first_ns:
            raise InputError(f"healthy: The period ends {until}, before the data begins at {first}. Move it.")
        self._show_progress(f"{self._name}: learning")
        with self._store.reading() as connection:
            for feed in self._feeds.values():
                if self._too_long(connection, feed, start_ns, end_ns):
                    raise InputError(
                        f"healthy: The period holds more than the limit of {_MOST_LEARNING_VALUES:,} values. "
                        "Choose a shorter one, or list fewer tags."
                    )
            window = self._window(connection, start_ns, end_ns, with_previous=True)
        learned = self._monitor.learn(window)
        progress = Progress(max(end_ns, self._scope.from_ns), reach_ns, False, encode(self._monitor.start(learned)), {})
        with self._store.writing() as connection:
            expected = self.track or old
            if expected and expected.settings == settings and expected.position_ns is None:
                track = self._unchanged(connection, expected)
            else:
                track = self._replace_track(connection, expected, settings)
            profile = self._monitor.profile(learned)
            tracks.save_learned(connection, track.id, encode(learned), self._monitor.format, profile, progress)
            self.track = tracks.current_track(connection, self._name)
        if old and old.position_ns is not None:
            why = "as asked" if old.settings == settings else "because its settings or inputs have changed"
            self.outcome.notes.append(f"{self._name} started over {why}. It learned anew and judged the history again.")
        return None

    @staticmethod
    def _too_long(connection: Connection, feed: Feed, start_ns: int, end_ns: int) -> bool:
        step_rows = 50_000
        for _ in range(max(1, _MOST_LEARNING_VALUES // feed.width // step_rows)):
            start_ns = feed.end_of_rows(connection, start_ns, step_rows)
            if start_ns >= end_ns:
                return False
        return True

    def _unchanged(self, connection: Connection, expected: Track | None) -> Any:
        found = tracks.current_track(connection, self._name)
        if (found and (found.id, found.position_ns)) != (expected and (expected.id, expected.position_ns)):
            raise Overtaken
        return found

    def _replace_track(self, connection: Connection, expected: Track | None, settings: dict[str, Any]) -> Any:
        self._unchanged(connection, expected)
        tracks.start_track(connection, self._name, settings, self._monitor.format)
        return tracks.current_track(connection, self._name)

    def _load(self, track: Track) -> tuple[Any, Progress]:
        monitor = self._monitor
        if track.format > monitor.format:
            raise InputError("Its stored state is from a newer release and was left untouched. Upgrade plantwatch.")
        with self._store.reading() as connection:
            stored, progress = tracks.load_learned(connection, track.id)
        if track.format == monitor.format:
            return decode(monitor.learned_type, stored), progress
        stored, state = monitor.upgrade(track.format, stored, progress.state)
        learned, progress = decode(monitor.learned_type, stored), replace(progress, state=state)
        with self._store.writing() as connection:
            self._unchanged(connection, track)
            tracks.save_learned(connection, track.id, stored, monitor.format, monitor.profile(learned), progress)
        return learned, progress

    def _commit(self, track: int, before: Progress, step: Step[Any], end_ns: int) -> Progress:
        pending, transitions = advance_alarms(before.pending_alarms, step.findings)
        after = Progress(end_ns, before.backlog_until_ns, True, encode(step.state), pending)
        rows = len(step.series.time_ns) if step.series else 0
        with self._store.writing() as connection:
            tracks.save_progress(connection, track, before.position_ns, after)
            if step.series and rows:
                append_series(connection, track, step.series)
            for change in transitions:
                alarm = record_transition(
                    connection, self._name, track, change, self._plant.alarms.chatter_ns, time.time_ns()
                )
                enqueue(connection, self._channels, alarm, backlog=change.time_ns < before.backlog_until_ns)
            advice = [each for each in step.suggestions if not was_dismissed(connection, self._name, each.content)]
            for suggestion in advice:
                enqueue_suggestion(
                    connection, self._channels, self._name, record_suggestion(connection, track, suggestion)
                )
        raised = sum(change.statement is not None for change in transitions)
        self.outcome.new_rows += rows
        self.outcome.suggestions += len(advice)
        self.outcome.alarms_raised += raised
        self.outcome.alarms_cleared += len(transitions) - raised
        return after
