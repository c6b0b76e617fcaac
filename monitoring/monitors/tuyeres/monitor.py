"""The step of the `tuyeres` monitor."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.lines.scales import USUAL_BLAST_EXPONENT, Exchanges
from monitoring import figures
from monitoring.contract import Input, Monitor, Profile, Series, Step, Suggestion, Trend, Window
from monitoring.monitors.tuyeres.advice import STUDY_S, Log, Study, advised, describe_scales, studied
from monitoring.monitors.tuyeres.alarms import tuyere_findings
from monitoring.monitors.tuyeres.lines import Lines, Verdicts, judge_second, rescaled
from monitoring.monitors.tuyeres.settings import TuyeresSettings
from monitoring.monitors.tuyeres.table import Table, camera_inputs, read_table, tag_inputs
from sensors.signals.holding import Held
from sensors.signals.timebase import EARLIEST_NS, SECOND_NS, to_ns
from sensors.soft.plume.measures import SEEN_NAMES

_STATE_NAMES = np.append(SEEN_NAMES, "no_picture")
_LEAST_HEALTHY_S = 30


@dataclass(frozen=True)
class TuyeresLearned:
    """The scales that are assumed until the data separates them."""

    scales: Floats


@dataclass(frozen=True)
class TuyeresState:
    """`log` has the latest seconds, as the columns of a `Log`, with a row of NaN for each break."""

    lines: Lines
    study: Study
    log: Floats
    seconds: int = 0
    last_ns: int = EARLIEST_NS
    held: dict[str, Held] = field(default_factory=dict)


class TuyeresMonitor(Monitor[TuyeresSettings, TuyeresLearned, TuyeresState]):
    settings_type = TuyeresSettings
    learned_type = TuyeresLearned
    state_type = TuyeresState
    columns = ("total_kg_s", "imbalance", "injecting")

    def inputs(self) -> dict[str, Input]:
        return camera_inputs(self.settings) | tag_inputs(self.settings)

    def learning_period(self) -> tuple[int, int] | None:
        healthy = self.settings.healthy
        return healthy and (to_ns(healthy[0], self.zone), to_ns(healthy[1], self.zone))

    def learn(self, window: Window) -> TuyeresLearned:
        settings = self.settings
        if not settings.healthy:
            return TuyeresLearned(np.ones(len(settings.sources)))
        plumes = read_table(settings, window, {})[0].plumes
        seconds = (plumes > 0).sum(axis=0)
        if seconds.min() < _LEAST_HEALTHY_S:
            raise InputError(
                f"healthy: {settings.sources[seconds.argmin()]} shows a plume for only {seconds.min()} s of it, "
                f"and each camera must for {_LEAST_HEALTHY_S} s. Choose a period in which all lines ran."
            )
        scales = settings.wanted * seconds / np.nansum(plumes, axis=0)
        return TuyeresLearned(scales / scales.mean())

    def start(self, learned: TuyeresLearned) -> TuyeresState:
        count = len(self.settings.sources)
        outcome = (
            "The log is still too short for advice." if self.settings.valves else "Check the lines and the distributor."
        )
        return TuyeresState(
            Lines.start(count),
            Study(learned.scales, USUAL_BLAST_EXPONENT, outcome, Exchanges.none(count)),
            np.empty((0, 3 * count + 2)),
        )

    def step(self, learned: TuyeresLearned, state: TuyeresState, window: Window) -> Step[TuyeresState]:
        settings, wanted = self.settings, self.settings.wanted
        table, held = read_table(settings, window, state.held)
        if not len(table.time_ns):
            return Step(replace(state, held=held))
        lines, study, log, last_ns = state.lines, state.study, list(state.log), state.last_ns
        log_s, verdicts, outcomes, suggestions = settings.log_ns // SECOND_NS, [], [], []
        new_rows = np.column_stack(
            [table.plumes, table.blast, table.valves, table.total_kg_s, np.zeros(len(table.time_ns))]
        )
        no_row = np.r_[np.full(new_rows.shape[1] - 1, np.nan), 0]
        for row, time_ns in enumerate(table.time_ns.tolist()):
            if study.usual_blast is None and np.isfinite(table.blast[row]).all():
                study = replace(study, usual_blast=np.full(len(wanted), table.blast[row].mean()))
            sizes = study.sizes(table.plumes[row], table.blast[row])
            lines, verdict = judge_second(lines, sizes, table.total_kg_s[row], table.valves[row], wanted)
            new_rows[row, -1] = (verdict.blocked < 1).all() and np.isfinite(verdict.share).all()
            missing_s = min((time_ns - last_ns) // SECOND_NS - 1, STUDY_S) if log else 0
            log += [*[no_row] * missing_s, new_rows[row]]
            last_ns, seconds = time_ns, state.seconds + row + 1
            if seconds % STUDY_S == 0:
                log = log[-log_s:]
                recent, before = Log.of(np.array(log)), study.scales
                study, content = advised(studied(study, settings, learned.scales, recent, seconds), settings, recent)
                lines = rescaled(lines, study.scales / before)
                suggestions += [Suggestion(time_ns, content)] if content else []
            verdicts.append(verdict)
            outcomes.append(study.outcome)
        stacked = Verdicts(
            *(np.array(column) for column in zip(*(vars(each).values() for each in verdicts), strict=True))
        )
        return Step(
            TuyeresState(lines, study, np.array(log[-log_s:]), seconds, last_ns, held),
            self._series(table, stacked),
            list(tuyere_findings(self.name, settings, table, stacked, outcomes)),
            suggestions,
        )

    def _series(self, table: Table, verdicts: Verdicts) -> Series:
        known = np.isfinite(verdicts.excess).sum(axis=1)
        columns: dict[str, np.ndarray] = {
            "total_kg_s": verdicts.flow_kg_s.sum(axis=1).round(5),
            "imbalance": np.sqrt(np.nansum(verdicts.excess**2, axis=1) / np.where(known > 1, known, np.nan)).round(4),
            "injecting": verdicts.stopped == 0,
        }
        for line, camera in enumerate(self.settings.sources):
            columns[f"{camera}.flow_kg_s"] = verdicts.flow_kg_s[:, line].round(5)
            columns[f"{camera}.share"] = verdicts.share[:, line].round(5)
            columns[f"{camera}.state"] = _STATE_NAMES[table.seen[:, line]]
        return Series(table.time_ns, columns)

    def profile(self, learned: TuyeresLearned) -> Profile:
        settings = self.settings
        has_total = bool(settings.total or settings.total_kg_s)
        column, label = ("flow_kg_s", "coal flow (kg/s)") if has_total else ("share", "share of the coal")
        trends = [Trend("imbalance", "Imbalance among the lines that run: RMS of their shares' relative errors")]
        trends += [Trend(f"{camera}.{column}", f"{camera}: {label}", subject=camera) for camera in settings.sources]
        note = "Flows are scaled so that their sum meets the total over the last five minutes."
        notes = [note if has_total else "No total coal flow is set, so there are shares and no flows."]
        tags = {role: list(wanted.tags or ()) for role, wanted in tag_inputs(settings).items()}
        return Profile(notes, trends, tags, self.learning_period())

    def evidence(self, learned: TuyeresLearned, state: TuyeresState) -> list[figures.Section]:
        settings, study, model = self.settings, state.study, state.study.model
        recent = np.where(state.lines.is_out, 0, state.lines.recent.value)
        header = ["Tuyere", "Share when last running (%)", "Wanted (%)", "Camera's scale"]
        columns = [100 * recent / (recent.sum() or np.nan), 100 * settings.wanted, study.scales / study.scales.mean()]
        text = [describe_scales(study, settings)]
        if settings.blast:
            text.append(f"Plumes are multiplied by the blast flow to the power of {study.exponent:.2f}.")
        if settings.valves:
            text.append(study.outcome)
        if model:
            known = np.where(model.usable, 1, np.nan)
            header += ["Correlation with its valve", "Lost with the valve open (%)", "Delay (s)"]
            columns += [model.correlation, 100 * model.authority * known, model.delay_s * known]
        rows = [[camera, *row] for camera, row in zip(settings.sources, np.column_stack(columns).tolist(), strict=True)]
        return [figures.Section("Lines", text, [figures.Table("", header, rows)])]
