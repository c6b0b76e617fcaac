"""Simulated blows and plants for the foam benchmarks and tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from estimators.arrays import Floats
from pipelines.demo.blow import BlowSound, Converter, manual_readings, wandering_level
from sensors.soft.foam.calibration import Calibration
from sensors.soft.foam.readings import Readings
from sensors.soft.foam.sensor import calibrate_foam, estimate_foam
from sensors.sources.recordings.audio import AudioFile

FOAM_PLANT = """
[sources.microphone]
kind = "audio"
path = "exports/*.wav"
[monitors.unit]
kind = "foam"
source = "microphone"
calibration = "foam.json"
high_mm = 400
"""


def write_wav(path: Path, sound: np.ndarray, rate_hz: int = 8000) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.clip(sound, -1, 1), rate_hz, "PCM_16")
    return path


def calibrated(folder: Path, shop: int, rate_hz: int = 8000, method: str = "shape") -> Calibration:
    """On one quiet ten-minute blow, from 40 readings with 8 mm of noise, two of them wrong."""
    level_mm = wandering_level(600, shop)
    audio = AudioFile(write_wav(folder / "calibration.wav", BlowSound(shop, 0, rate_hz).play(level_mm), rate_hz))
    return calibrate_foam(audio, Readings(*manual_readings(level_mm, shop), []), method=method).calibration


def heard(folder: Path, sound: np.ndarray, calibration: Calibration, rate_hz: int = 8000) -> pd.DataFrame:
    audio = AudioFile(write_wav(folder / "blow.wav", sound, rate_hz))
    return pd.concat(
        [pd.DataFrame(levels.columns()) for _, levels in estimate_foam(audio, calibration)], ignore_index=True
    )


def stepped_lance(seed: int, seconds: int = 900) -> tuple[Floats, Floats]:
    """Lance and level while someone steps the lance between 65 and 150 mm."""
    converter, demands_mm = Converter(seed), np.random.default_rng(seed).uniform(65, 150, seconds // 45 + 1)
    rows = [(converter.step(demands_mm[time_s // 45]), converter.lance_mm) for time_s in range(seconds)]
    return np.array(rows)[:, 1], np.array(rows)[:, 0]


def write_foam_plant(folder: Path, sound: np.ndarray, calibration: Calibration, more: str = "") -> Path:
    write_wav(folder / "exports" / "blow_2026-02-02T08-00-00.wav", sound)
    (folder / "foam.json").write_text(json.dumps(calibration.to_json()))
    (folder / "plant.toml").write_text(FOAM_PLANT + more)
    return folder / "plant.toml"
