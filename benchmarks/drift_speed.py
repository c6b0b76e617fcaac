"""What the adaptive drift method costs beside that of release 0.1.0, on simulated units of 50 tags at one minute."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.common import best_seconds, seconds_and_megabytes
from monitoring.contract import Window
from monitoring.store.database import open_store
from pipelines.job.collect import collect
from pipelines.job.judge import Scope, judge
from pipelines.plant.load import load_plant
from sensors.samples import EVERY_ROW, Trace
from sensors.timebase import MINUTE_NS

TAGS, DAY_ROWS, HEALTHY_DAYS = 50, 1440, 28
METHODS = ("adaptive", "residuals")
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
    table.to_parquet(folder / "log.parquet")
    for method in METHODS:
        (folder / f"{method}.toml").write_text(
            f'[sources.log]\nkind = "files"\npath = "log.parquet"\n[monitors.unit]\nkind = "drift"\nsource = "log"\n'
            f'method = "{method}"\nhealthy = [{START:%Y-%m-%d}, {START + pd.Timedelta(days=healthy_days):%Y-%m-%d}]\n'
        )
    return [folder / f"{method}.toml" for method in METHODS]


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
            model, state = step.learned or model, step.state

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


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder, table = Path(scratch), unit(HEALTHY_DAYS + 14)
        plants = write_plant(folder, table, HEALTHY_DAYS)
        for rows, steps in ((5, 300), (2000, 10)):
            new_s, old_s = best_seconds(*(stepping(plant, table, rows, steps) for plant in plants))
            print(f"A step of {rows} rows: {1000 * new_s / steps:.1f} ms, {new_s / old_s:.2f} times 0.1.0's method")
        with open_store(folder / "new.sqlite") as new, open_store(folder / "old.sqlite") as old:
            new_s, old_s = best_seconds(scheduled(plants[0], new, 30), scheduled(plants[1], old, 30))
        print(f"A scheduled step with its loading and storing: {new_s / 0.03:.0f} ms, {new_s / old_s:.2f} times")

        table = unit(365)
        year, monitor = window(table, 0, len(table)), load_plant(write_plant(folder, table, 365)[0]).monitors["unit"]
        started = time.perf_counter()
        monitor.learn(year)
        print(f"Learning on a year: {time.perf_counter() - started:.0f} s")
        for days in (90, 365):
            plant = write_plant(folder, table[: days * DAY_ROWS], HEALTHY_DAYS)[0]
            seconds, megabytes = seconds_and_megabytes(REPLAY, "replay", plant, "--out", folder / "out")
            print(f"Replaying {days} days: {seconds:.0f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
