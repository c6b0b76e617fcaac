"""The method `adaptive`: stops, expected values, and an alarm for each fault."""

from collections import defaultdict
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from estimators.arrays import Floats, Integers, Mask
from estimators.drift.adaptive import teaching
from estimators.drift.adaptive.events import Policy, Rows, Verdicts
from estimators.drift.adaptive.learning import Survey, day_length_ns, learn
from estimators.drift.adaptive.model import Model
from estimators.drift.adaptive.screening import Screening, screen
from estimators.drift.adaptive.state import State
from estimators.drift.adaptive.stops import find_standstill
from estimators.drift.adaptive.watch import watch
from estimators.errors import InputError
from monitoring.contract import (
    LASTING_CHANGE,
    ByTag,
    Condition,
    Feedback,
    Finding,
    Priority,
    Series,
    Statement,
    Step,
    Window,
)
from monitoring.monitors.drift.healthy import FEWEST_HEALTHY_ROWS, Healthy, find_stopped, has_load, listed
from monitoring.monitors.drift.settings import DriftSettings
from monitoring.monitors.drift.stored import DriftModel, DriftState
from monitoring.monitors.drift.wording import IMPLIED_FROM, Wording, short_period_notes
from sensors.common.wording import counted, name_some
from sensors.signals.alignment import Aligned
from sensors.signals.holding import Held
from sensors.signals.timebase import HOUR_NS, local_text

STATES = np.array(["running", "stopped", "starting", "unfamiliar"], object)
# The delays by default, in usual steps: the first for quick logs, and for slow ones no more than the time but at least
# the second.
_RAISE_STEPS, _RAISE_NS, _FEWEST_RAISE_STEPS = 10, HOUR_NS, 6
_CLEAR_STEPS, _CLEAR_NS, _FEWEST_CLEAR_STEPS = 60, 6 * HOUR_NS, 5
# Shares of the healthy period from which upsets, and stretches unlike the rest, are worth a warning.
_UPSETS_FROM, _UNFAMILIAR_FROM = 0.003, 0.1


def policy_of(settings: DriftSettings, step_ns: int) -> Policy:
    raise_ns = max(min(_RAISE_STEPS * step_ns, _RAISE_NS), _FEWEST_RAISE_STEPS * step_ns)
    clear_ns = max(min(_CLEAR_STEPS * step_ns, _CLEAR_NS), _FEWEST_CLEAR_STEPS * step_ns)
    return Policy(
        settings.limit,
        raise_ns if settings.raise_after_ns is None else settings.raise_after_ns,
        clear_ns if settings.clear_after_ns is None else settings.clear_after_ns,
        settings.lasting_after_ns,
        settings.warm_up_ns,
    )


def _detector_rows(
    rows: Aligned, values: Floats, scored: list[int], stopped: Mask, doubtful: Mask | None = None
) -> Rows:
    values = values if len(scored) == values.shape[1] else values[:, scored]
    return Rows(rows.time_ns, rows.span_ns, values, stopped, np.zeros_like(stopped) if doubtful is None else doubtful)


@dataclass(frozen=True)
class Adaptive:
    name: str
    settings: DriftSettings
    zone: ZoneInfo

    def learn(self, healthy: Healthy, window: Window, period: str) -> DriftModel:
        settings, step_ns = self.settings, healthy.alignment.step_ns
        rows = _detector_rows(healthy.rows, healthy.rows.values, healthy.scored, healthy.stopped)
        screening = screen(rows, step_ns, day_length_ns(step_ns), settings.warm_up_ns)
        if (kept := int(screening.kept.sum())) < FEWEST_HEALTHY_ROWS:
            raise InputError(
                f"healthy: Only {kept} of the period's {len(rows.time_ns):,} rows are left without its stops and "
                f"warm-ups, and at least {FEWEST_HEALTHY_ROWS} are needed. Choose a period in which the unit ran for "
                "longer, or a shorter warm_up."
            )
        tags = [healthy.alignment.tags[column] for column in healthy.scored]
        units = [window.units.get("tags", {}).get(tag, "") for tag in tags]
        model, survey = learn(rows, screening, step_ns, has_load(settings, window, tags))
        notes = [
            f"Learned {counted(len(tags), 'tag')} from {kept:,} healthy rows, {period}.",
            *short_period_notes(kept, len(tags)),
            *self._warnings(rows, screening, model, survey),
            self._stop_rule(healthy),
            *healthy.notes,
            *listed(
                "These wandered when healthy, so at first only large or quick changes in them count",
                np.array(tags, object)[survey.wanders].tolist(),
            ),
        ]
        standstill = find_standstill(healthy.rows.values) if healthy.stops and not healthy.stopped.any() else None
        return DriftModel(
            healthy.alignment, healthy.tag_health(), healthy.scored, model, notes, [], units, healthy.stops, standstill
        )

    def _warnings(self, rows: Rows, screening: Screening, model: Model, survey: Survey) -> list[str]:
        def stretches(mask: Mask) -> Integers:
            return np.flatnonzero(mask & ~np.r_[False, mask[:-1]])

        notes = []
        if rows.stopped.any():
            notes.append(
                f"The healthy period holds {counted(len(stretches(rows.stopped)), 'stop')}. With their warm-ups they "
                f"are {np.mean(rows.stopped | screening.starting):.0%} of its rows, and were left out."
            )
        if screening.upset.mean() >= _UPSETS_FROM:
            days, counts = np.unique(rows.time_ns[screening.upset] // model.day_ns, return_counts=True)
            worst_ns = rows.time_ns[screening.upset & (rows.time_ns // model.day_ns == days[counts.argmax()])][0]
            notes.append(
                f"The healthy period holds upsets in {screening.upset.mean():.1%} of its rows, most of all from "
                f"{local_text(worst_ns, self.zone)}. They were left out. If one was a fault, leave out all of it."
            )
        if survey.unfamiliar >= _UNFAMILIAR_FROM:
            notes.append(
                f"{survey.unfamiliar:.0%} of the healthy period is unlike the rest of it, so it has probably not seen "
                "all the usual loads. Lengthen it if you can."
            )
        if model.signals > 2 and model.explained.max() < IMPLIED_FROM:
            notes.append(
                "No tag says much about another in the healthy period, as happens at one steady load, so another load "
                "may raise an alarm. Choose a period with more variety if you can."
            )
        if not model.has_load and model.signals > 1:
            notes.append("No tag shows a load, so a range that has not been seen is an alarm. has_load changes that.")
        return notes

    def _stop_rule(self, healthy: Healthy) -> str:
        rule, tags = healthy.stops, healthy.alignment.tags
        if self.settings.running:
            return f"The unit is taken to run while {self.settings.running}."
        if rule and rule.switch is not None:
            return f"The unit is taken to be stopped when {tags[rule.switch]} is under {rule.switch_below:.2g}."
        if rule and len(telling := np.flatnonzero(rule.off_below)) > 1:
            return f"A stop is known by several of these falling near zero: {name_some([tags[i] for i in telling], 8)}."
        return (
            "Stops are not looked for."
            if rule is None
            else "No two tags can show a stop. If the unit stops, set running."
        )

    def step(self, learned: DriftModel, state: DriftState, window: Window, rows: Aligned) -> Step[DriftState]:
        settings, model, before = self.settings, learned.detector, state.detector
        assert isinstance(model, Model)
        assert isinstance(before, State)
        stopped, running = find_stopped(settings, learned.stops, window, rows, state.running)
        if not len(rows.time_ns):
            return Step(replace(state, running=running))
        if learned.standstill and (over := learned.standstill.is_over(rows.values)).any():
            raise InputError(
                "healthy: The unit seems to have been stopped throughout this period: tags that stood at zero in it "
                f"come to life together at {local_text(rows.time_ns[over][0], self.zone)}. Choose a period in which it "
                "was running. If it was, set running, or find_stops = false."
            )
        screened, health = learned.health.screen(rows, state.health, settings.data_quality_after_ns, stopped)
        usable = np.where(stopped[:, None], rows.values, screened.values) if stopped.any() else screened.values
        given = _detector_rows(rows, usable, learned.scored, stopped, screened.just_stuck)
        verdicts, adapted, after = watch(model, before, policy_of(settings, model.step_ns), given)
        state = replace(state, health=health, detector=after, running=running)
        findings = [*screened.findings, *self._findings(learned, before, state, rows.time_ns, verdicts)]
        if settings.stop_priority:
            findings.append(self._stop_finding(settings.stop_priority, rows, stopped, model.step_ns))
        changed = None if adapted is model else replace(learned, detector=adapted)
        return Step(state, self._series(learned, model, given, verdicts), findings, learned=changed)

    def _series(self, learned: DriftModel, model: Model, rows: Rows, verdicts: Verdicts) -> Series:
        abnormal, tags = verdicts.score > self.settings.limit, learned.scored_tags
        columns = {
            "score": verdicts.score,
            "abnormal": abnormal,
            "valid": ~np.isnan(verdicts.score),
            "usable_tags": np.count_nonzero(~np.isnan(rows.values), axis=1),
            "main_tag": np.where(abnormal, np.array(tags, object)[verdicts.main_signal], ""),
            "state": STATES[verdicts.phase],
        }
        # Digits beyond a hundredth of the band are noise, and would double the size of the files.
        scale = 10 ** np.clip(2 - np.floor(np.log10(model.noise.band * model.features.deviation)), 0, 15)
        squares = verdicts.strength**2
        by_tag = {
            "measured": rows.values,
            "expected": np.rint(verdicts.expected * scale) / scale,
            "band": np.where(np.isnan(rows.values), np.nan, np.rint(verdicts.band * scale) / scale),
            "share": np.rint(100 * squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-12)) / 100,
        }
        return Series(rows.time_ns, columns, ByTag(tags, by_tag))

    def _findings(
        self, learned: DriftModel, before: State, state: DriftState, time_ns: Integers, verdicts: Verdicts
    ) -> list[Finding]:
        """The detector counts the delays, since it must know what stands. Changes `state`."""
        assert isinstance(learned.detector, Model)
        tags, alarms, lasting = learned.scored_tags, dict(state.alarms), set(state.lasting)
        wording = Wording(self.name, tags, learned.units, learned.detector.explained)
        changes: dict[str, list[tuple[int, Statement | None]]] = defaultdict(list)

        def end_lasting(signal: int, row: int) -> None:
            lasting.discard(signal)
            changes[f"{LASTING_CHANGE}: {tags[signal]}"].append((row, None))

        # Feedback ends things between two steps.
        for number in alarms.keys() - {str(fault.number) for fault in before.faults}:
            changes[alarms.pop(number)].append((0, None))
        for signal in lasting - set(before.lasting_signals):
            end_lasting(signal, 0)
        for event in verdicts.events:
            now_ns = int(time_ns[event.row])
            if event.kind == "raised":
                name = f"drift: {tags[event.deviations[0].signal]}" if "drift" in alarms.values() else "drift"
                alarms[str(event.number)] = name
                times_limit = verdicts.score[event.row] / self.settings.limit
                changes[name].append((event.row, wording.raised(event, times_limit, now_ns)))
            elif event.kind == "cleared":
                changes[alarms.pop(str(event.number))].append((event.row, None))
            else:
                end_lasting(event.number, event.row)
            if event.kind == "lasted":
                lasting.add(event.number)
                changes[f"{LASTING_CHANGE}: {tags[event.number]}"].append((event.row, wording.lasted(event, now_ns)))
        state.alarms, state.lasting = alarms, sorted(lasting)
        return [
            _at_once(name, self.settings.priority if name.startswith("drift") else "low", time_ns, happened)
            for name, happened in changes.items()
        ]

    def _stop_finding(self, priority: Priority, rows: Aligned, stopped: Mask, step_ns: int) -> Finding:
        statement = Statement(f"{self.name} has stopped. If that was not planned, find out what tripped it.")
        delay_ns = 2 * step_ns
        condition = stopped.astype(np.int8)
        return Finding(
            "drift: stop", priority, rows.time_ns, condition, rows.span_ns, delay_ns, delay_ns, lambda _: statement
        )

    def heed(
        self, learned: DriftModel, state: DriftState, told: Feedback, window: Window
    ) -> tuple[DriftModel, DriftState]:
        assert isinstance(learned.detector, Model)
        assert isinstance(state.detector, State)
        rows, _ = learned.alignment.align(window.data["tags"], window.start_ns, learned.alignment.start())
        stopped, _ = find_stopped(self.settings, learned.stops, window, rows, Held())
        values = (
            learned.health.screen(rows, learned.health.start(), None, stopped)[0].values
            if len(stopped)
            else rows.values
        )
        teach = teaching.teach_normal if told.kind == "normal" else teaching.teach_new_normal
        model, after = teach(
            learned.detector, state.detector, _detector_rows(rows, values, learned.scored, stopped), told.key
        )
        return replace(learned, detector=model), replace(state, detector=after)


def _at_once(name: str, priority: Priority, time_ns: Integers, happened: list[tuple[int, Statement | None]]) -> Finding:
    """Raised in each row that has a statement, and cleared in each that has none."""
    rows, statements = zip(*happened, strict=True)
    condition = np.array([Condition.PRESENT if statement else Condition.ABSENT for statement in statements])
    no_time = np.zeros(len(rows), np.int64)
    return Finding(name, priority, time_ns[list(rows)], condition, no_time, 0, 0, lambda place: statements[place])
