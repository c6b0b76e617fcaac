"""The reader beside pandas, and how replay grows with the data. All on simulated exports."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import best_seconds, seconds_and_megabytes
from monitoring.store.database import open_store
from monitoring.writing import write_table
from pipelines.job.collect import collect
from pipelines.plant.load import load_plant
from sensors import read_export
from sensors.signals.timebase import SECOND_NS

TAGS = [f"PT{number}" for number in range(101, 109)]
PLANT = """
[sources.historian]
kind = "files"
path = "export.csv"
[monitors.unit]
kind = "drift"
source = "historian"
healthy = [2026-01-01T00:00:00, 2026-01-01T02:00:00]
"""


def write_plant(folder: Path, rows: int) -> Path:
    random = np.random.default_rng(0)

    def pieces():
        for start in range(0, rows, 100_000):
            seconds = np.arange(start, min(start + 100_000, rows))
            load = 5 * np.sin(seconds / 200)
            values = {tag: (50 + load + random.normal(size=len(seconds))).round(3) for tag in TAGS}
            yield (1_767_225_600 + seconds) * SECOND_NS, values

    write_table(folder / "export.csv", TAGS, pieces())
    (folder / "plant.toml").write_text(PLANT)
    return folder / "plant.toml"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        plants = {rows: write_plant(Path(scratch, str(rows)), rows) for rows in (100_000, 1_000_000, 10_000_000)}
        export = plants[1_000_000].with_name("export.csv")
        ours, peer = best_seconds(
            lambda: read_export(export).to_pandas(), lambda: pd.read_csv(export, engine="pyarrow")
        )
        print(
            f"Reader, a million rows of 8 tags: {ours:.2f} s, pandas with pyarrow {peer:.2f} s, ratio {ours / peer:.2f}"
        )

        before = None
        for rows, plant in plants.items():
            command = "from pipelines.cli import main; main()"
            now = seconds_and_megabytes(command, "replay", plant, "--out", plant.with_name("out"))
            growth = f", x{now[0] / before[0]:.1f} time and x{now[1] / before[1]:.2f} memory" if before else ""
            print(f"Replay of {rows:,} rows: {now[0]:.1f} s, {now[1]:.0f} MB{growth}")
            before = now

        plant = load_plant(plants[1_000_000])
        with open_store(plant.store_address) as store:
            for label in ("First collection", "With nothing new"):
                started = time.perf_counter()
                outcome = collect(store, plant, "historian", live=True, progress=lambda text: None)
                print(f"{label}: {outcome.pieces_read} file(s) read in {time.perf_counter() - started:.3f} s")


if __name__ == "__main__":
    main()
