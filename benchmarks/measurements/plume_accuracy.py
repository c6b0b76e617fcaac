"""The plume sensor beside the paper's method, on rendered one-minute clips that hold every scene."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.simulators.tuyeres import measured, write_minute
from pipelines.demo.tuyere import TuyereCamera
from sensors.soft.plume.birk import PaperSensor

# The sensor's constants were set on seeds 0 to 19, at other sizes.
SEEDS = range(100, 116)
SIZES = [(352, 288), (640, 480), (480, 270), (300, 400)]


def main() -> None:
    ours, papers, shares = [], [], []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in SEEDS:
            truth = write_minute(clip := Path(scratch, "clip.mp4"), TuyereCamera(seed, *SIZES[seed % 4]), rate_hz=15)
            rows, normal_px = measured(clip), truth.true_px[truth.scene == "normal"].mean()
            for errors, found in [(ours, rows), (papers, measured(clip, PaperSensor()))]:
                errors.append(100 * (found.area_px - truth.true_px).abs().groupby(truth.scene).mean() / normal_px)
            invalid = {f"{scene} invalid": 1 - rows.valid[truth.scene == scene].mean() for scene in ("dark", "frozen")}
            shares.append({"valid": rows.valid.mean(), **invalid})
    table = pd.DataFrame(ours).dropna(axis=1)
    summary = table.agg(["mean", "max"]).T.assign(
        clips_within_target=(table <= [15 if scene == "merged" else 5 for scene in table]).sum(),
        paper=pd.DataFrame(papers).mean(),
    )
    print(f"Simulated, {len(SEEDS)} clips. Mean area error in per cent of the normal plume:\n{summary.round(1)}")
    print((100 * pd.DataFrame(shares)).agg(["mean", "min"]).round(1))


if __name__ == "__main__":
    main()
