"""The foam sensor on a recording: calibrating it, and running it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.errors import InputError, nearest_hint
from sensors.soft.foam import birk, spectra
from sensors.soft.foam.calibration import METHODS, Calibration
from sensors.soft.foam.hearing import Heard, audible
from sensors.soft.foam.learning import NO_RELATION, at_readings, learn_sound_model, spread
from sensors.soft.foam.model import SoundModel
from sensors.soft.foam.readings import Readings
from sensors.soft.foam.spectra import EDGES_HZ, USABLE_SHARE, Spectra
from sensors.soft.foam.tracking import Levels, Track, follow
from sensors.sources.recordings.audio import AudioFile, SecondCutter

LEAST_READINGS = 8
_CALIBRATION_S = range(60, 4 * 3600 + 1)
_FOLDS = 5
# Fits are made for this many seconds at once.
_BLOCK_S = 200


@dataclass(frozen=True)
class Calibrating:
    """A calibration with its evidence. `held_out_mm` is each reading as a calibration without it estimates it."""

    calibration: Calibration
    spectra: Spectra
    levels: Levels
    readings: Readings
    held_out_mm: Floats
    wrong: Mask
    notes: list[str]


def stream_spectra(audio: AudioFile, method: str) -> Iterator[Spectra]:
    rate_hz, analyse = (
        (birk.RATE_HZ, birk.analyse_seconds) if method == "birk" else (audio.rate_hz, spectra.analyse_seconds)
    )
    parts: list[Spectra] = []
    for seconds in SecondCutter(rate_hz).seconds(audio.blocks(rate_hz)):
        parts.append(analyse(seconds))
        if sum(map(len, parts)) >= _BLOCK_S:
            yield Spectra.join(parts)
            parts = []
    if parts:
        yield Spectra.join(parts)


def missing_band(calibration: Calibration, highest_hz: float) -> str:
    return (
        f"The calibration uses bands up to {calibration.highest_hz:,.0f} Hz, and the recording holds them only up to "
        f"{highest_hz:,.0f} Hz. Record at a higher sample rate, or calibrate again with --highest-hz {highest_hz:.0f}."
    )


def estimate_foam(audio: AudioFile, calibration: Calibration) -> Iterator[tuple[Spectra, Levels]]:
    """Consecutive stretches, a row for each whole second."""
    model, track = calibration.model, Track()
    highest_hz = audio.rate_hz * (USABLE_SHARE if isinstance(model, SoundModel) else 0.5)
    if calibration.highest_hz > highest_hz:
        raise InputError(f"{audio.path}: {missing_band(calibration, highest_hz)}")
    for heard in stream_spectra(audio, calibration.method):
        if isinstance(model, SoundModel):
            levels, track = follow(model, track, heard)
        else:
            levels = model.levels(heard)
        yield heard, levels
    if audio.duration_s < 1:
        cause = " ".join(audio.damage.warnings) or "Give a longer one."
        raise InputError(
            f"{audio.path}: The recording is {audio.duration_s:.2g} s long, and a level takes 1 s. {cause}"
        )


def _check_readings(readings: Readings) -> None:
    if len(readings.time_s) < LEAST_READINGS:
        raise InputError(
            f"There are too few readings: {len(readings.time_s)}, and a calibration needs at least {LEAST_READINGS}. "
            "Take about 40, spread over low and high foam."
        )
    if np.ptp(np.quantile(readings.level_mm, [0.1, 0.9])) <= 0.02 * np.abs(readings.level_mm).max():
        raise InputError(_one_level(readings))


def _one_level(readings: Readings) -> str:
    return (
        f"The readings are all at about one level, {np.median(readings.level_mm):.0f} mm, so they cannot show how the "
        "sound varies with it. Take them over a range from low to high foam."
    )


def _inside(readings: Readings, audio: AudioFile) -> Readings:
    """Many readings outside mean that the clocks disagree, and then the others are in the wrong place too."""
    outside = (readings.time_s < -1) | (readings.time_s > audio.duration_s + 1)
    if not outside.any():
        return readings
    text = (
        f"{outside.sum()} of the {len(outside)} readings are outside the recording, which is {audio.duration_s:.0f} s "
        f"long, such as the one at {readings.time_s[outside][0]:,.0f} s."
    )
    if outside.mean() > 0.1:
        advice = "Check the clocks and the time zone, or remove those readings."
        raise InputError(" ".join([text, *audio.damage.warnings, advice]))
    return Readings(
        readings.time_s[~outside], readings.level_mm[~outside], [*readings.notes, f"{text} They were left out."]
    )


def _whole_recording(audio: AudioFile, method: str, highest_hz: float | None) -> Spectra:
    parts = []
    for part in stream_spectra(audio, method):
        parts.append(part)
        if audio.duration_s > _CALIBRATION_S[-1]:
            raise InputError(f"{audio.path}: This is longer than the limit of 4 h for a calibration. Cut out one blow.")
    if audio.duration_s < _CALIBRATION_S[0]:
        raise InputError(
            f"{audio.path}: The recording is {audio.duration_s:.3g} s long, and a calibration needs at least "
            f"{_CALIBRATION_S[0]} s. {' '.join(audio.damage.warnings) or 'Record a whole blow.'}"
        )
    heard = Spectra.join(parts)
    for verdict, cause in [
        (Heard.SILENT, "silent. Check the microphone, or choose another channel with --channel."),
        (Heard.CLIPPING, "clipping. Lower the recorder's gain."),
    ]:
        if np.mean(audible(heard) == verdict) > 0.7:
            raise InputError(f"{audio.path}: The recording is {cause}")
    tops_hz = birk.CENTRES_HZ if method == "birk" else EDGES_HZ[1:]
    bands = int(np.count_nonzero(tops_hz <= min(highest_hz or np.inf, audio.rate_hz / 2)))
    return replace(heard, power=heard.power[:, :bands], kept=heard.kept[:, :bands])


def calibrate_foam(
    audio: AudioFile,
    readings: Readings,
    *,
    method: str = "shape",
    highest_hz: float | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Calibrating:
    """`method` is "shape", or "birk" for the paper's. Bands above `highest_hz` are left out."""
    from sklearn.model_selection import KFold

    if method not in METHODS:
        raise InputError(f'There is no method "{method}". {nearest_hint(method, METHODS)}')
    if highest_hz is not None and not highest_hz >= 400:
        raise InputError(f"--highest-hz is {highest_hz:g}. It must be 400 or more.")
    _check_readings(readings)
    heard = _whole_recording(audio, method, highest_hz)
    readings = _inside(readings, audio)
    _check_readings(readings)
    time_s, level_mm = readings.time_s, readings.level_mm

    def learn(chosen: np.ndarray | slice) -> tuple[SoundModel | birk.BandLines, Mask, Levels]:
        if method == "birk":
            lines, wrong = birk.learn_band_lines(heard, time_s[chosen], level_mm[chosen])
            return lines, wrong, lines.levels(heard)
        model, wrong = learn_sound_model(heard, time_s[chosen], level_mm[chosen])
        return model, wrong, follow(model, Track(), heard)[0]

    # Readings that scatter as much between neighbours as over the whole blow show noise, not foam.
    is_steady = spread(np.diff(level_mm)) / 2**0.5 > 0.6 * spread(level_mm - np.median(level_mm))
    if is_steady and spread(level_mm - np.median(level_mm)) < 0.1 * abs(np.median(level_mm)):
        refusal = _one_level(readings)
    else:
        refusal = NO_RELATION
    try:
        progress("Learning the fingerprint")
        model, wrong, levels = learn(slice(None))
        held_out_mm = np.full(len(time_s), np.nan)
        for fold, (fitted, held) in enumerate(KFold(_FOLDS, shuffle=True, random_state=0).split(time_s), 1):
            progress(f"Testing on readings that were left out, {fold} of {_FOLDS}")
            without = learn(fitted)[2]
            held_out_mm[held] = at_readings(without.level_mm, without.valid, time_s[held])
    except InputError as error:
        raise InputError(refusal if str(error) == NO_RELATION else str(error)) from None
    judged = np.isfinite(held_out_mm) & ~wrong
    rms_mm = float(np.sqrt(np.mean((held_out_mm - level_mm)[judged] ** 2))) if judged.sum() >= 5 else np.inf
    if judged.sum() < len(judged) / 2 or rms_mm > 0.6 * level_mm[judged].std():
        raise InputError(refusal)
    notes = [*audio.damage.warnings, *readings.notes]
    notes += [
        f"The reading of {level_mm[row]:.0f} mm at {time_s[row]:.0f} s disagrees with the sound, and was left out."
        for row in np.flatnonzero(wrong)
    ]
    if unheard := int((np.isnan(held_out_mm) & ~wrong).sum()):
        notes.append(f"{unheard} reading(s) fall where the sound gives no level, and could not be checked.")
    if rms_mm > 0.25 * level_mm[judged].std():
        notes.append("The error is large beside the range of the readings. Check their times, or take more of them.")
    return Calibrating(Calibration(model, audio.channel, rms_mm), heard, levels, readings, held_out_mm, wrong, notes)
