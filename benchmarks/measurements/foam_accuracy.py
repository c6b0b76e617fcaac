"""The foam sensor beside the paper's, on simulated blows with and without real recordings mixed in."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.common import shared_data
from benchmarks.simulators.blows import calibrated, heard
from pipelines.demo.blow import BlowSound, knocks, siren, wandering_level
from sensors.sources.recordings.audio import AudioFile

# The sensor's constants were set on shops 0 to 9.
SHOPS = range(100, 112)
SECONDS = 300
MIXED_DB = (-10, 0)


def recording(path: Path, rate_hz: int, seconds: int) -> np.ndarray:
    """Looped, with an RMS of 1."""
    sound = np.concatenate(list(AudioFile(path).blocks(rate_hz)))
    return np.resize(sound / sound.std(), seconds * rate_hz)


def main() -> None:
    paths, scores, valid_alone = sorted(shared_data("data", "sound").iterdir()), defaultdict(list), 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for shop in SHOPS:
            rate_hz = (8000, 16_000)[shop % 2]
            ours, papers = (calibrated(folder, shop, rate_hz, method) for method in ("shape", "birk"))
            level_mm, time_s = wandering_level(SECONDS, shop + 1000, 70, 410), np.arange(SECONDS)
            quiet, swinging, moving, noisy = (
                BlowSound(shop, blow, rate_hz).play(level_mm, loudness_db, lance_mm)
                for blow, (loudness_db, lance_mm) in enumerate(
                    [(0, 100), (3 * np.sin(time_s / 11), 100), (0, 100 + 50 * np.sin(time_s / 15)), (0, 100)], 1
                )
            )
            during = noisy[100 * rate_hz : 200 * rate_hz]
            during += during.std() * (siren(100, rate_hz, shop) + 10 ** (12 / 20) * knocks(100, rate_hz, shop))
            cases = {"quiet": quiet, "loudness swings 3 dB": swinging, "lance moves": moving, "siren and knocks": noisy}
            for path in paths:
                other = quiet.std() * recording(path, rate_hz, SECONDS)
                cases |= {f"{path.stem[:18]} at {db} dB": quiet + 10 ** (db / 20) * other for db in MIXED_DB}
                for gain in (0.5, 1, 2):
                    valid_alone += heard(folder, gain * other[: 60 * rate_hz], ours, rate_hz).valid.sum()
            for case, sound in cases.items():
                judged = slice(100, 200) if sound is noisy else slice(None)
                rows, paper_rows = (heard(folder, sound, each, rate_hz)[judged] for each in (ours, papers))
                error_mm, paper_mm = (table.level_mm - level_mm[judged] for table in (rows, paper_rows))
                covered = (error_mm.abs() < 2 * rows.sigma_mm)[rows.valid].mean()
                rms_mm = [np.sqrt((errors**2).mean()) for errors in (error_mm, paper_mm)]
                scores[case].append([*rms_mm, 100 * rows.valid.mean(), 100 * covered])
    print(f"Simulated, {len(SHOPS)} shops. RMS error in mm and shares in per cent, as mean (range over shops).")
    print(f"{'':30}" + "".join(f"{title:>22}" for title in ("ours", "paper's", "valid", "within two sigma")))
    for case, rows in scores.items():
        cells = (f"{np.mean(column):.1f} ({min(column):.1f}-{max(column):.1f})" for column in zip(*rows, strict=True))
        print(f"{case:30}" + "".join(f"{cell:>22}" for cell in cells))
    print(f"Recordings alone at -6, 0 and 6 dB: {valid_alone} valid seconds of {180 * len(paths) * len(SHOPS):,}")


if __name__ == "__main__":
    main()
