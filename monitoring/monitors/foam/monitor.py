"""The step of the `foam` monitor."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from monitoring.contract import Input, Monitor, Profile, Series, Step, Trend, Window
from monitoring.figures import Section
from monitoring.monitors.foam import alarms
from monitoring.monitors.foam.lance import LanceAdviser
from monitoring.monitors.foam.settings import MILLIMETRES, FoamSettings
from monitoring.report.analyses.foam import fingerprint_section
from sensors.signals.holding import Held
from sensors.signals.timebase import EARLIEST_NS, SECOND_NS
from sensors.soft.foam.hearing import Heard
from sensors.soft.foam.model import SoundModel
from sensors.soft.foam.sensor import missing_band
from sensors.soft.foam.source import stored_spectra
from sensors.soft.foam.spectra import EDGES_HZ, NEPER_DB
from sensors.soft.foam.tracking import Track, follow


@dataclass(frozen=True)
class FoamLearned:
    blow_loudness_db: float


@dataclass(frozen=True)
class FoamState:
    track: Track = field(default_factory=Track)
    last_ns: int = EARLIEST_NS
    recent_mm: Floats = field(default_factory=lambda: np.full(alarms.RECENT_S, np.nan))
    held: dict[str, Held] = field(default_factory=dict)
    adviser: LanceAdviser = field(default_factory=LanceAdviser)


class FoamMonitor(Monitor[FoamSettings, FoamLearned, FoamState]):
    settings_type = FoamSettings
    learned_type = FoamLearned
    state_type = FoamState
    format = 2
    columns = ("level_mm", "sigma_mm", "valid", "state", "gain_db", "rise_mm_s")

    @property
    def _model(self) -> SoundModel:
        assert isinstance(self.settings.calibration.model, SoundModel)
        return self.settings.calibration.model

    @property
    def _tags(self) -> dict[str, tuple[str, str]]:
        tables = {"blow": self.settings.blow, "lance": self.settings.lance}
        return {role: (table.source, table.tag) for role, table in tables.items() if table}

    def inputs(self) -> dict[str, Input]:
        return {"sound": Input(self.settings.source, carries="audio")} | {
            role: Input(source, f"{role}.source", (tag,), patience_ns=self.settings.wait_ns)
            for role, (source, tag) in self._tags.items()
        }

    def learn(self, window: Window) -> FoamLearned:
        fingerprint = self._model.fingerprint
        power = np.exp(fingerprint.power(np.zeros(1))[0]) @ np.diff(EDGES_HZ)[fingerprint.bands]
        return FoamLearned(float(NEPER_DB * np.log(power)))

    def start(self, learned: FoamLearned) -> FoamState:
        return FoamState()

    def step(self, learned: FoamLearned, state: FoamState, window: Window) -> Step[FoamState]:
        settings, model = self.settings, self._model
        time_ns, spectra = stored_spectra(window.data["sound"], window.start_ns, model.fingerprint.bands.max() + 1)
        values, held = {}, {}
        for role, (_, tag) in self._tags.items():
            values[role], held[role] = state.held.get(role, Held()).at(
                window.data[role], tag, time_ns, settings.wait_ns
            )
        if not len(time_ns):
            return Step(replace(state, held=held))
        if (lacking := np.isnan(spectra.power)).any():
            highest_hz = float(EDGES_HZ[lacking[0].argmax()])
            if state.last_ns == EARLIEST_NS and lacking[0].any():
                raise InputError(f"calibration: {missing_band(settings.calibration, highest_hz)}")
            # One recording at too low a rate must not hold up those after it. It is heard as unlike the calibration.
            spectra = replace(
                spectra, power=np.nan_to_num(spectra.power, nan=-46), kept=np.nan_to_num(spectra.kept, nan=1)
            )
        steps_ns = time_ns - np.maximum(np.r_[state.last_ns, time_ns[:-1]], time_ns - 3600 * SECOND_NS)
        gaps_s = np.maximum((steps_ns - SECOND_NS // 2) // SECOND_NS, 0)
        levels, track = follow(model, state.track, spectra, gaps_s)
        blowing = np.full(len(time_ns), np.nan)
        if settings.blow:
            blowing = np.where(np.isnan(values["blow"]), np.nan, values["blow"] > settings.blow.above)
            levels = levels.without((blowing == 0) & levels.valid, Heard.NO_BLOW)
        recent_mm = alarms.recent_levels(state.recent_mm, levels.level_mm, gaps_s)
        seconds = alarms.Seconds(time_ns, levels, recent_mm, spectra.loudness_db - learned.blow_loudness_db, blowing)
        rise_mm_s = np.where(levels.valid, alarms.rise_mm_s(recent_mm), np.nan)
        findings = alarms.level_findings(self.name, settings, seconds, rise_mm_s)
        findings += alarms.microphone_findings(self.name, settings.source, seconds)
        step = Step(
            FoamState(track, int(time_ns[-1]), recent_mm[-1], held, state.adviser),
            Series(time_ns, levels.columns() | {"rise_mm_s": rise_mm_s.round(3)}),
            findings,
        )
        if not settings.lance:
            return step
        adviser, advice = state.adviser.consider(settings, seconds, values["lance"] * MILLIMETRES[settings.lance.unit])
        return replace(step, state=replace(step.state, adviser=adviser), suggestions=advice)

    def upgrade(self, stored_format: int, learned: Any, state: Any) -> tuple[Any, Any]:
        """Format 1 had other names for two fields of the filter."""
        names = {"din": "background", "oddities": "mismatches"}
        return learned, state | {"track": {names.get(name, name): value for name, value in state["track"].items()}}

    def profile(self, learned: FoamLearned) -> Profile:
        calibration = self.settings.calibration
        note = (
            f"Calibrated from {calibration.range_mm[0]:.0f} to {calibration.range_mm[1]:.0f} mm, with an error of "
            f"{calibration.held_out_rms_mm:.1f} mm on readings that were not fitted. Gaps have no valid level."
        )
        trends = [
            Trend("level_mm", "Foam level (mm)", self.settings.limit_mm),
            Trend("sigma_mm", "Its standard deviation (mm)"),
            Trend("gain_db", "Loudness of the blow over the calibration's (dB)"),
        ]
        return Profile([note], trends, {role: [tag] for role, (_, tag) in self._tags.items()})

    def evidence(self, learned: FoamLearned, state: FoamState) -> list[Section]:
        advice = [Section("Lance advice", [state.adviser.outcome])] if self.settings.lance else []
        return [fingerprint_section(self.settings.calibration), *advice]
