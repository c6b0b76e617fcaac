"""The foam sensor's time beside librosa's load and STFT, and its memory on one hour and on ten."""

import json
import tempfile
from pathlib import Path

import librosa
import soundfile

from benchmarks.common import best_seconds, seconds_and_megabytes
from benchmarks.simulators.blows import calibrated
from pipelines.demo.blow import BlowSound, wandering_level
from sensors.soft.foam.sensor import estimate_foam
from sensors.sources.recordings.audio import AudioFile


def write_hours(path: Path, rate_hz: int, hours: int) -> Path:
    sound = BlowSound(1, 1, rate_hz).play(wandering_level(600, 1))
    with soundfile.SoundFile(path, "w", rate_hz, 1, "PCM_16") as file:
        for _ in range(6 * hours):
            file.write(sound)
    return path


def compare(folder: Path, rate_hz: int) -> None:
    calibration, path = calibrated(folder, 1, rate_hz), write_hours(folder / "hour.wav", rate_hz, 1)
    (folder / f"{rate_hz}.json").write_text(json.dumps(calibration.to_json()))
    ours, peer = best_seconds(
        lambda: sum(1 for _ in estimate_foam(AudioFile(path), calibration)),
        lambda: librosa.stft(librosa.load(path, sr=None)[0]),
        repeats=3,
    )
    print(f"An hour at {rate_hz:,} Hz: {ours:.2f} s, librosa with no resampling {peer:.2f} s, ratio {ours / peer:.2f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for rate_hz in (8000, 16_000, 44_100):
            compare(folder, rate_hz)
        for hours in (1, 10):
            flags = "--calibration", folder / "8000.json", "--out", folder / "out.csv", "--report", folder / "out.html"
            seconds, megabytes = seconds_and_megabytes(
                "from pipelines.cli import main; main()",
                "foam",
                "estimate",
                write_hours(folder / "long.wav", 8000, hours),
                *flags,
            )
            print(f"foam estimate with a report, {hours} h: {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
