"""What the adaptive drift method costs beside release 0.1.0 from git, on simulated units of 50 tags at one minute."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sensors.samples import EVERY_ROW, Trace
from sensors.timebase import MINUTE_NS

from benchmarks.common import best_seconds, seconds_and_megabytes
from monitoring.contract import Window
from monitoring.store.database import open_store
from pipelines.job.collect import collect
from pipelines.job.judge import Scope, judge
from pipelines.plant.load import load_plant

TAGS, DAY_ROWS, HEALTHY_DAYS = 50, 1440, 28
ROOT, RELEASE = Path(__file__).resolve().parents[2], "18825f4de5c86a3e0ca561104c41d2fcc94b7754"
START = pd.Timestamp("2026-01-01")
REPLAY = "from pipelines.cli import main; main()"


def unit(days):
    """Five loads, which each tag follows with its own lag and curve."""
    random, rows = np.random.default_rng(0), days * DAY_ROWS
    loads, tags = lfilter([0.1], [1, -0.995], random.normal(size=(rows, 5)), axis=0), {}
    for tag in range(TAGS):
        pole, mix = random.choice([0, 0.5, 0.9]), loads @ random.normal(size=5) / 2
        value = lfilter([1 - pole], [1, -pole], mix + 0.1 * mix**2)
        tags[f"X{tag:02}"] = (50 + value + 0.05 * random.normal(size=rows)).round(3)
    return pd.DataFrame({"time": pd.date_range(START, periods=rows, freq="min")} | tags)


def write_plant(folder, table, healthy_days):
    table.to_parquet(folder / "log.parquet", row_group_size=20_000)
    (folder / "plant.toml").write_text(
        '[sources.log]\nkind = "files"\npath = "log.parquet"\n[monitors.unit]\nkind = "drift"\nsource = "log"\n'
        f"healthy = [{START:%Y-%m-%d}, {START + pd.Timedelta(days=healthy_days):%Y-%m-%d}]\n"
    )
    return folder / "plant.toml"


def window(table, first, stop):
    time_ns = START.value + MINUTE_NS * np.arange(first, stop)
    samples = {tag: Trace(time_ns, table[tag].to_numpy()[first:stop]) for tag in table.columns[1:]}
    return Window(int(time_ns[0]), int(time_ns[-1]) + 1, {"tags": samples | {EVERY_ROW: Trace(time_ns, 0.0 * time_ns)}})


def stepping(plant_file, table, rows_a_step, steps):
    monitor, first = load_plant(plant_file).monitors["unit"], HEALTHY_DAYS * DAY_ROWS
    learned = monitor.learn(window(table, 0, first))
    windows = [window(table, first + step * rows_a_step, first + (step + 1) * rows_a_step) for step in range(steps)]

    def run():
        model, state = learned, monitor.start(learned)
        for each in windows:
            step = monitor.step(model, state, each)
            model, state = getattr(step, "learned", None) or model, step.state

    return run


def scheduled(plant_file, store, runs):
    """Each run loads the monitor from the store, judges five minutes and stores them."""
    plant, reached_ns = load_plant(plant_file), START.value + (HEALTHY_DAYS + 5) * DAY_ROWS * MINUTE_NS
    collect(store, plant, "log", live=False, progress=str)
    judge(store, plant, "unit", Scope(live=False, to_ns=reached_ns), str)

    def run():
        nonlocal reached_ns
        for _ in range(runs):
            reached_ns += 5 * MINUTE_NS
            assert judge(store, plant, "unit", Scope(live=False, to_ns=reached_ns), str).new_rows == 5

    return run


def step_seconds():
    """Of whichever plantwatch is imported, which is why this module uses the import paths of 0.1.0."""
    with tempfile.TemporaryDirectory() as scratch, open_store(Path(scratch, "store.sqlite")) as store:
        table = unit(HEALTHY_DAYS + 14)
        plant = write_plant(Path(scratch), table, HEALTHY_DAYS)
        runs = stepping(plant, table, 5, 300), stepping(plant, table, 2000, 10), scheduled(plant, store, 30)
        return np.divide(best_seconds(*runs), (300, 10, 30)).tolist()


def released_tree(folder):
    subprocess.run(["git", "archive", "--output", archive := f"{folder}.tar", RELEASE], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    return folder


def in_own_process(tree):
    command = [sys.executable, __file__, "--steps"]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)}))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        release = released_tree(folder / "release")
        new_s, old_s = np.min([[in_own_process(tree) for tree in (ROOT, release)] for _ in range(2)], axis=0)
        steps = "A step of 5 rows", "A step of 2,000 rows", "A scheduled step of 5 rows, with its loading and storing"
        for step, new, old in zip(steps, new_s, old_s, strict=True):
            print(f"{step}: {1000 * new:.1f} ms, {new / old:.2f} times release 0.1.0's")

        table = unit(365)
        year, monitor = window(table, 0, len(table)), load_plant(write_plant(folder, table, 365)).monitors["unit"]
        print(f"Learning on a year: {best_seconds(lambda: monitor.learn(year), repeats=1)[0]:.0f} s")
        for days in (90, 365):
            plant = write_plant(folder, table[: days * DAY_ROWS], HEALTHY_DAYS)
            seconds, megabytes = seconds_and_megabytes(REPLAY, "replay", plant, "--out", folder / "out")
            print(f"Replaying {days} days: {seconds:.0f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    print(json.dumps(step_seconds())) if "--steps" in sys.argv else main()
