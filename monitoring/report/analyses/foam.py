"""The pages of `foam calibrate` and `foam estimate`."""

from collections import Counter

import numpy as np

from estimators.arrays import Floats, Mask
from monitoring.figures import Figure, Line, Plot, Raster, Section, Table, time_axis
from monitoring.report.analyses.overview import Overview
from monitoring.report.rendering import AnalysisPage
from sensors.soft.foam import birk, spectra
from sensors.soft.foam.calibration import Calibration
from sensors.soft.foam.hearing import HEARD_NAMES, Heard
from sensors.soft.foam.model import SoundModel
from sensors.soft.foam.readings import Readings
from sensors.soft.foam.sensor import Calibrating
from sensors.soft.foam.spectra import NEPER_DB, Spectra
from sensors.soft.foam.tracking import Levels

_CAUSES = {
    Heard.BELOW_RANGE: "are below the calibrated range, where the level is less sure",
    Heard.ABOVE_RANGE: "are above the calibrated range, where the level is less sure",
    Heard.SILENT: "are silent: check the microphone and the channel",
    Heard.CLIPPING: "are clipping: lower the recorder's gain, and calibrate again",
    Heard.NO_BLOW: "hold no blow, or one far fainter than the calibration's",
    Heard.UNLIKE_CALIBRATION: "sound unlike the calibration: another sound, another microphone, or bands filtered away",
    Heard.SETTLING: "pass before a sound is taken for the blow",
}


class FoamLog:
    """What a run of the sensor found, in memory that does not grow with the recording."""

    def __init__(self) -> None:
        self.seconds, self.counts, self.overview = 0, Counter[int](), Overview()
        self.lowest_mm, self.highest_mm = np.inf, -np.inf

    def add(self, heard: Spectra, levels: Levels) -> Floats:
        """Gives the middle of each second."""
        time_s = self.seconds + np.arange(0.5, len(heard), dtype=float)
        self.seconds += len(heard)
        self.counts.update(levels.heard.tolist())
        self.lowest_mm = float(np.fmin.reduce(levels.level_mm, initial=self.lowest_mm))
        self.highest_mm = float(np.fmax.reduce(levels.level_mm, initial=self.highest_mm))
        audible_db = np.where(levels.heard[:, None] == Heard.SILENT, np.nan, NEPER_DB * heard.power)
        self.overview.add(np.column_stack([time_s, levels.level_mm, levels.sigma_mm, levels.gain_db, audible_db]))
        return time_s

    @property
    def valid_seconds(self) -> int:
        return sum(count for heard, count in self.counts.items() if heard <= Heard.ABOVE_RANGE)

    @property
    def states(self) -> dict[str, int]:
        return {str(HEARD_NAMES[heard]): count for heard, count in sorted(self.counts.items())}

    def verdict(self) -> str:
        if not self.valid_seconds:
            return f"None of the {self.seconds:,} s has a valid level."
        return (
            f"{self.valid_seconds:,} of {self.seconds:,} s have a valid level, from {self.lowest_mm:.0f} to "
            f"{self.highest_mm:.0f} mm."
        )

    def notes(self) -> list[str]:
        return [f"{self.counts[heard]:,} s {cause}." for heard, cause in _CAUSES.items() if self.counts[heard]]


def fingerprint_section(calibration: Calibration) -> Section:
    model = calibration.model
    if not isinstance(model, SoundModel):
        hz = birk.CENTRES_HZ[: len(model.fingerprint_mm)]
        chosen = Line("Bands in use", hz[model.bands], model.fingerprint_mm[model.bands], "dots")
        plot = Plot("Error of each band's line (mm)", "Frequency (Hz)", [Line("", hz, model.fingerprint_mm), chosen])
        return Section("Fingerprint of the foam", [], [plot], 1)
    depth, hz = np.array([-1.0, 0, 1]), spectra.CENTRES_HZ[model.fingerprint.bands]
    power_db, level_mm = NEPER_DB * model.fingerprint.power(depth), model.scale.level_mm(depth)
    lines = [Line(f"{level:.0f} mm", hz, row) for level, row in zip(level_mm, power_db, strict=True)]
    damping = Line("", hz, 100 * (power_db[0] - power_db[-1]) / np.ptp(level_mm))
    figures = [
        Plot("The blow's spectrum under foam (dB re full scale/Hz)", "Frequency (Hz)", lines),
        Plot("Damping by 100 mm of foam (dB)", "Frequency (Hz)", [damping]),
    ]
    text = "The more the damping differs between frequencies, the better foam is told from a change in loudness."
    return Section("Fingerprint of the foam", [text], figures)


def _trends(log: FoamLog, calibration: Calibration, readings: Readings | None, wrong: Mask | None) -> Section:
    rows, (unit, size_s) = log.overview.rows(), time_axis(log.seconds)
    time, level_mm, sigma_mm, gain_db, power_db = rows[:, 0] / size_s, rows[:, 1], rows[:, 2], rows[:, 3], rows[:, 4:]
    lines = [Line("Level, with two sigma", time, level_mm, band=(level_mm - 2 * sigma_mm, level_mm + 2 * sigma_mm))]
    if readings:
        wrong = np.zeros(len(readings.time_s), bool) if wrong is None else wrong
        for name, chosen, colour in [("Readings", ~wrong, 7), ("Readings left out", wrong, 2)]:
            if chosen.any():
                lines.append(Line(name, readings.time_s[chosen] / size_s, readings.level_mm[chosen], "dots", colour))
    hz = (birk.CENTRES_HZ if calibration.method == "birk" else spectra.CENTRES_HZ)[: power_db.shape[1]]
    axis = f"Time ({unit})"
    figures: list[Figure] = [
        Plot("Foam level (mm); dotted lines mark the calibrated range", axis, lines, levels=calibration.range_mm),
        Plot("Spectrogram as the sensor hears it (Hz)", axis, [], raster=Raster(time, hz, power_db.T, "dB")),
    ]
    if np.isfinite(gain_db).any():
        figures.append(Plot("Loudness of the source over the calibration's (dB)", axis, [Line("", time, gain_db)]))
    return Section("Level and sound", [], figures, 1)


def describe_calibration(result: Calibrating) -> str:
    low_mm, high_mm = result.calibration.range_mm
    return (
        f"Calibrated from {low_mm:.0f} to {high_mm:.0f} mm on {(~result.wrong).sum()} readings. The RMS error on "
        f"readings held out of the fit is {result.calibration.held_out_rms_mm:.1f} mm, their own noise included."
    )


def calibration_page(name: str, result: Calibrating) -> AnalysisPage:
    log, calibration, readings = FoamLog(), result.calibration, result.readings
    log.add(result.spectra, result.levels)
    used = ~result.wrong
    agreement = [
        Line("", calibration.range_mm, calibration.range_mm, "dashed", 0),
        Line("", readings.level_mm[used], result.held_out_mm[used], "dots", 1),
    ]
    error_mm = (result.held_out_mm - readings.level_mm)[used]
    figures: list[Figure] = [
        Plot("Estimate without that reading (mm)", "Reading (mm)", agreement),
        Plot("Estimate less reading (mm)", "Time (s)", [Line("", readings.time_s[used], error_mm, "dots")]),
    ]
    if result.wrong.any():
        rows = np.column_stack([readings.time_s, readings.level_mm, result.held_out_mm])[result.wrong].tolist()
        figures.append(Table("Readings left out", ["Time (s)", "Read (mm)", "Heard (mm)"], rows))
    sections = [
        _trends(log, calibration, readings, result.wrong),
        Section("Readings that were not fitted", ["Each fifth of the readings is left out in turn."], figures),
        fingerprint_section(calibration),
    ]
    subtitle = f"Method: {calibration.method}, on channel {calibration.channel}."
    return AnalysisPage(f"Foam calibration from {name}", subtitle, describe_calibration(result), result.notes, sections)


def estimate_page(
    name: str, log: FoamLog, calibration: Calibration, readings: Readings | None, notes: list[str]
) -> AnalysisPage:
    sections = [_trends(log, calibration, readings, None), fingerprint_section(calibration)]
    subtitle = f"Method: {calibration.method}. The calibration's error was {calibration.held_out_rms_mm:.1f} mm."
    return AnalysisPage(
        f"Foam level in {name}", subtitle, log.verdict(), notes, sections, "" if log.valid_seconds else "medium"
    )
