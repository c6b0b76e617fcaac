"""The `drift` monitor: does a unit still behave as it did when healthy?"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, FiniteFloat

from estimators.arrays import Floats, Mask
from estimators.drift.detector import Detector, DetectorState, learn_detector
from estimators.drift.pca import PcaDetector, learn_pca
from estimators.drift.verdicts import LASTING_SAMPLES, Cause, Scores
from estimators.errors import InputError
from estimators.freezes import frozen_stretches
from monitoring.contract import (
    Condition,
    Finding,
    Input,
    Monitor,
    MonitorSettings,
    Period,
    Priority,
    Profile,
    Series,
    Statement,
    Step,
    Trend,
    Window,
)
from monitoring.monitors.drift.tag_health import HealthState, TagHealth, learn_tag_health, may_rest
from sensors.alignment import Aligned, Alignment, AlignmentState, learn_alignment
from sensors.samples import EVERY_ROW, Samples, find_tag
from sensors.settings import DurationNs
from sensors.timebase import describe_duration, local_text, to_ns
from sensors.wording import name_some

FEWEST_HEALTHY_ROWS = 30
MOST_TAGS = 500
MOST_HEALTHY_VALUES = 20_000_000
_CLEAR_SAMPLES = 60
_CLEAR_BELOW = 0.7


class DriftSettings(MonitorSettings):
    source: str
    tags: Annotated[tuple[str, ...], Field(min_length=1, max_length=MOST_TAGS)] | None = None
    exclude: tuple[str, ...] = ()
    healthy: Period
    method: Literal["residuals", "pca"] = "residuals"
    limit: FiniteFloat = Field(1.0, gt=0)
    priority: Priority = "high"
    raise_after_ns: DurationNs | None = Field(None, alias="raise_after")
    clear_after_ns: DurationNs | None = Field(None, alias="clear_after")
    data_quality_after_ns: DurationNs | None = Field(None, alias="data_quality_after")
    max_hold_ns: DurationNs | None = Field(None, alias="max_hold")
    resting: tuple[str, ...] = ()


@dataclass
class DriftModel:
    """`health` covers every tag that had values when healthy, and the detector the `scored` ones, which also moved."""

    alignment: Alignment
    health: TagHealth
    scored: list[int]
    detector: Detector | PcaDetector
    notes: list[str]


@dataclass
class DriftState:
    alignment: AlignmentState
    health: HealthState
    detector: DetectorState | None


class DriftMonitor(Monitor[DriftSettings, DriftModel, DriftState]):
    settings_type = DriftSettings
    learned_type = DriftModel
    state_type = DriftState
    columns = ("score", "abnormal", "valid", "usable_tags", "main_tag")

    def inputs(self) -> dict[str, Input]:
        return {"tags": Input(self.settings.source, tags=self.settings.tags)}

    def learning_period(self) -> tuple[int, int]:
        start, end = self.settings.healthy
        return to_ns(start, self.zone), to_ns(end, self.zone)

    def _named(self, key: str, samples: Samples) -> set[str]:
        try:
            return {find_tag(name, samples.keys() - {EVERY_ROW}) for name in getattr(self.settings, key)}
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def learn(self, window: Window) -> DriftModel:
        samples: Samples = window.data["tags"]
        left_out, resting = self._named("exclude", samples) | {EVERY_ROW}, self._named("resting", samples)
        # In order of name, so that the order of a file's columns cannot show in the results.
        asked = sorted(samples.keys() - left_out, key=lambda tag: (tag.casefold(), tag))
        tags = [tag for tag in asked if not np.isnan(samples[tag].value).all()]
        source_rows = len(samples[EVERY_ROW])
        self._check_size(
            max((len(samples[tag].between(window.start_ns, window.end_ns)) for tag in tags), default=0), tags
        )
        rests = [tag in resting or may_rest(tag, samples[tag].value, source_rows) for tag in tags]
        alignment = learn_alignment(samples, tags, window.start_ns, rests, self.settings.max_hold_ns)
        rows, _ = alignment.align(samples, window.start_ns, alignment.start())
        self._check_size(len(rows.time_ns), tags)
        values = _without_freezes(rows, rests)
        known = np.count_nonzero(~np.isnan(values), axis=0)
        enough = known >= max(FEWEST_HEALTHY_ROWS, known.max() / 2)
        moves = np.fmax.reduce(values) - np.fmin.reduce(values) > 1e-12 * np.abs(np.fmax.reduce(values))
        scored = np.flatnonzero(enough & moves).tolist()
        if len(scored) < (2 if self.settings.method == "pca" else 1):
            raise InputError(
                "healthy: Too few tags both move and have values in this period, so there is nothing to learn. "
                "Choose a period in which the unit was running, or other tags."
            )
        kept = ~np.isnan(values[:, scored]).all(axis=1)
        healthy = values[np.ix_(kept, scored)]
        after_gap = (rows.after_gap | ~np.r_[True, kept[:-1]])[kept]
        detector = learn_pca(healthy) if self.settings.method == "pca" else learn_detector(healthy, after_gap)

        period = " to ".join(local_text(time_ns, self.zone) for time_ns in (window.start_ns, window.end_ns))
        notes = [f"Learned {len(scored)} tags from {len(healthy):,} healthy rows, {period}."]
        if len(healthy) < max(200, 5 * len(scored)):
            notes.append("That is a short healthy period, so the limit is uncertain. Lengthen it if you can.")
        wandering = np.array(scored)[detector.wanders].tolist() if isinstance(detector, Detector) else []
        straight = np.array(scored)[detector.interpolated].tolist() if isinstance(detector, Detector) else []
        for names, note in [
            (
                [tags[i] for i in straight],
                "These look interpolated by the historian, so their quick changes are not judged",
            ),
            ([tag for tag in asked if tag not in tags], "Not watched, since they had no values when healthy"),
            ([tags[i] for i in np.flatnonzero(~enough)], "Not scored, since they had too few values when healthy"),
            ([tags[i] for i in np.flatnonzero(enough & ~moves)], "Not scored, since they never moved when healthy"),
            (
                [tags[i] for i in wandering],
                "These wandered when healthy, so only large or quick changes in their own level count",
            ),
        ]:
            if names:
                notes.append(f"{note}: {name_some(names, 12)}.")
        health = learn_tag_health(tags, replace(rows, values=values), rests, alignment.step_ns)
        return DriftModel(alignment, health, scored, detector, notes)

    @staticmethod
    def _check_size(rows: int, tags: list[str]) -> None:
        if rows < FEWEST_HEALTHY_ROWS:
            raise InputError(
                f"healthy: The period holds {rows} rows with values, and at least {FEWEST_HEALTHY_ROWS} are needed. "
                "Choose a longer one; a few hundred rows give a good limit."
            )
        if len(tags) > MOST_TAGS:
            raise InputError(f"tags: {len(tags):,} tags is past the limit of {MOST_TAGS}. List the tags of one unit.")
        if rows * len(tags) > MOST_HEALTHY_VALUES:
            raise InputError(
                f"healthy: {rows:,} rows of {len(tags)} tags is past the limit of {MOST_HEALTHY_VALUES:,} values. "
                "Choose a shorter period."
            )

    def start(self, learned: DriftModel) -> DriftState:
        return DriftState(learned.alignment.start(), learned.health.start(), learned.detector.start())

    def step(self, learned: DriftModel, state: DriftState, window: Window) -> Step[DriftState]:
        rows, alignment = learned.alignment.align(window.data["tags"], window.start_ns, state.alignment)
        if not len(rows.time_ns):
            return Step(DriftState(alignment, state.health, state.detector))
        screened, health = learned.health.screen(rows, state.health, self.settings.data_quality_after_ns)
        usable = screened.values[:, learned.scored]
        scores, detector = learned.detector.score(usable, rows.after_gap, state.detector)  # type: ignore[arg-type]
        tags = np.array(learned.alignment.tags, object)[learned.scored]
        abnormal = scores.score > self.settings.limit
        columns = {
            "score": scores.score,
            "abnormal": abnormal,
            "valid": ~np.isnan(scores.score),
            "usable_tags": np.count_nonzero(~np.isnan(usable), axis=1),
            "main_tag": np.where(abnormal, tags[scores.main_signal], ""),
        }
        drift = self._finding(rows, scores, screened.just_stuck, tags.tolist(), learned.alignment.step_ns)
        return Step(DriftState(alignment, health, detector), Series(rows.time_ns, columns), [*screened.findings, drift])

    def _finding(self, rows: Aligned, scores: Scores, just_stuck: Mask, tags: list[str], step_ns: int) -> Finding:
        settings = self.settings
        raise_ns = LASTING_SAMPLES * step_ns if settings.raise_after_ns is None else settings.raise_after_ns
        clear_ns = _CLEAR_SAMPLES * step_ns if settings.clear_after_ns is None else settings.clear_after_ns
        condition = np.select(
            [
                np.isnan(scores.score),
                (scores.score > settings.limit) & ~just_stuck,
                scores.severity < _CLEAR_BELOW * settings.limit,
            ],
            [Condition.UNKNOWN, Condition.PRESENT, Condition.ABSENT],
            Condition.MARGINAL,
        )

        def state_it(row: int) -> Statement:
            causes = scores.causes(row)
            named = [tags[cause.signal] for cause in causes]
            times = scores.score[row] / settings.limit
            lasted = f" and has been above it for {describe_duration(raise_ns)}" if raise_ns else ""
            advice = f"Check the instrument of {named[0]}, and then the process around it."
            if len(causes) > 2 and all(cause.kind == "level" for cause in causes):
                advice = "Several tags are far from normal at once: check whether the unit is stopped or upset."
            return Statement(
                f"{self.name} has left its healthy behaviour: {'; '.join(map(_describe, named, causes))}. "
                f"The score is {times:,.{int(times < 10)}f} times its limit{lasted}. {advice}",
                tuple(named),
            )

        return Finding("drift", settings.priority, rows.time_ns, condition, rows.span_ns, raise_ns, clear_ns, state_it)

    def profile(self, learned: DriftModel) -> Profile:
        trend = Trend("score", "Score", limit=self.settings.limit, logarithmic=True)
        return Profile(learned.notes, [trend], {"tags": learned.alignment.tags}, self.learning_period())


def _without_freezes(rows: Aligned, rests: list[bool]) -> np.ndarray:
    """The healthy values, less any freeze among them: a long rest in a tag that otherwise changes all the time."""
    values = rows.values.copy()
    for column in np.flatnonzero(~np.array(rests)):
        known = np.flatnonzero(~np.isnan(values[:, column]))
        signal = values[known, column]
        for first, stop in frozen_stretches(signal):
            if signal[first] or not _runs_down_to_zero(signal):
                values[known[first:stop], column] = np.nan
    return values


def _runs_down_to_zero(signal: Floats) -> bool:
    """As a flow does that stops at night. A failed transmitter jumps there from far away."""
    low, usual = np.quantile(np.abs(signal[signal != 0]), [0.02, 0.5])
    return bool(low < usual / 4)


def _describe(tag: str, cause: Cause) -> str:
    if cause.kind == "spread":
        return f"{tag} varies {cause.found:.1f} times as much as when healthy"
    if cause.kind == "movement":
        return f"{tag} moves in a way that it did not when healthy"
    # Enough digits to tell the two numbers apart.
    size, apart = max(abs(cause.found), abs(cause.expected), 1e-12), max(abs(cause.found - cause.expected), 1e-12)
    decimals = int(np.clip(max(2 - np.floor(np.log10(size)), 1 - np.floor(np.log10(apart))), 0, 9))
    found, expected = f"{cause.found:.{decimals}f}", f"{cause.expected:.{decimals}f}"
    against = f"the other tags imply {expected}" if cause.kind == "relation" else f"it was {expected} when healthy"
    return f"{tag} is {'high' if cause.found > cause.expected else 'low'} at {found}, where {against}"
