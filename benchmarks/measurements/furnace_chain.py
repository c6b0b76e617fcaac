"""Eight rendered cameras through `replay`: a healthy hour that ends in a blockage, and a furnace that is balanced."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.simulators.tuyeres import START, furnace_log, stepped_valves, write_furnace_plant
from estimators.lines.valves import imbalance
from pipelines.demo.furnace import Furnace
from pipelines.job.judge import Scope
from pipelines.job.replay import replay
from pipelines.plant.load import load_plant

HOUR_S = 3600
EVEN = np.full(8, 1 / 8)


def replayed(folder: Path, plumes: np.ndarray, tags: pd.DataFrame) -> Path:
    replay(load_plant(write_furnace_plant(folder, plumes, tags)), folder / "out", Scope(live=False))
    return folder / "out"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        clear = np.ones((HOUR_S + 30, 8))
        clear[HOUR_S:, 4] = 0
        out = replayed(Path(scratch, "hour"), *furnace_log(Furnace(100), np.full(clear.shape, 65.0), clear=clear))
        print(f"Simulated. T5 blocks after {HOUR_S} s. All alarms:")
        for alarm in pd.read_csv(out / "alarms.csv").itertuples():
            print(f"  {(pd.Timestamp(alarm.raised).tz_localize(None) - START).total_seconds():.1f} s: {alarm.name}")
        for seed in (101, 102, 103):
            furnace = Furnace(seed, spread=0.15)
            out = replayed(Path(scratch, str(seed)), *furnace_log(furnace, stepped_valves(seed)))
            advice = json.loads((out / "suggestions.json").read_text())
            valves = (
                [np.array(list(advice[-1][side]["valves"].values())) for side in ("before", "after")] if advice else []
            )
            print(
                "True imbalance (%):",
                " to ".join(f"{100 * imbalance(furnace.shares(each), EVEN):.1f}" for each in valves) or "no advice",
            )


if __name__ == "__main__":
    main()
