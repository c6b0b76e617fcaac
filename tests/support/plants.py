"""Small simulated plants, as data and as plant files."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.simulators.blows import calibrated
from benchmarks.simulators.loops import loop_log
from benchmarks.simulators.plants import Plant

DRIFT_PLANT = """
[plant]
name = "Test works"
{plant}
[sources.log]
kind = "files"
path = "exports/*.csv"
{source}
[monitors.unit]
kind = "drift"
source = "log"
healthy = [2026-02-02T00:00:00, 2026-02-02T01:40:00]
{monitor}
"""
LOOPS_PLANT = """
[sources.log]
kind = "files"
path = "exports/*.csv"
[monitors.unit]
kind = "loops"
source = "log"
setpoints = ["LOAD.SP", "O2.SP"]
outputs = ["LOAD.PV", "O2.PV"]
inputs = ["FUEL.OP", "AIR.OP"]
{monitor}
"""
HEALTHY_ROWS = 600


def unit_data(rows=2000, seed=0):
    """Four tags that follow one load, a row every 10 s."""
    random = np.random.default_rng(seed)
    load = lfilter([0.3], [1, -0.95], random.normal(size=rows))
    gains = {"FT1": 3.0, "PT2": -1.0, "TT3": 2.0, "IT4": 1.5}
    tags = {tag: (50 + gain * load + 0.1 * random.standard_t(6, rows)).round(4) for tag, gain in gains.items()}
    return pd.DataFrame(tags, index=pd.date_range("2026-02-02", periods=rows, freq="10s", name="time"))


def faulty_data():
    data = unit_data()
    data.iloc[1000:1300, 1] += 1.5
    return data


def write_plant(folder, data=None, source="", monitor="", plant=""):
    (folder / "exports").mkdir(parents=True, exist_ok=True)
    if data is not None:
        data.to_csv(folder / "exports/a.csv")
    (folder / "plant.toml").write_text(
        DRIFT_PLANT.format(source=source, monitor=monitor, plant=plant), encoding="utf-8"
    )
    return folder / "plant.toml"


def write_limit_plant(folder, data, keys, tags='"PT2"'):
    plant = write_plant(folder, data)
    text = plant.read_text()
    plant.write_text(text[: text.index('kind = "drift"')] + f'kind = "limit"\nsource = "log"\ntags = {tags}\n{keys}\n')
    return plant


def write_compressor_plant(folder, data, healthy_days=14, monitor=""):
    """For `simulate_compressor`. With no days, there is no healthy period."""
    plant = write_plant(folder, data, monitor=monitor)
    healthy = (
        f"healthy = [2026-02-02, {data.index[0] + pd.Timedelta(days=healthy_days):%Y-%m-%d}]" if healthy_days else ""
    )
    plant.write_text(plant.read_text().replace("healthy = [2026-02-02T00:00:00, 2026-02-02T01:40:00]", healthy))
    return plant


def boiler(coupling):
    """Fuel disturbs the oxygen by `coupling`. Time is in samples."""
    return Plant([[([1.5], [8, 1], 1.5), ([0.0], [1, 1], 0)], [([-1.5 * coupling], [6, 1], 2.2), ([1.2], [10, 1], 1)]])


def loops_data(couplings, rows, seed=0):
    """Two loops at 1 s, with each of the couplings in turn."""
    log = loop_log([boiler(size) for size in couplings], np.random.default_rng(seed), rows, 0.03, hold=80)
    names = ["LOAD.SP", "O2.SP", "LOAD.PV", "O2.PV", "FUEL.OP", "AIR.OP"]
    time = pd.date_range("2026-02-02", periods=rows, freq="1s", name="time")
    return pd.DataFrame(np.hstack([log.setpoints, log.outputs, log.valves]).round(4), time, names)


def write_loops_plant(folder, data, monitor=""):
    plant = write_plant(folder, data)
    plant.write_text(LOOPS_PLANT.format(monitor=monitor), encoding="utf-8")
    return plant


@cache
def foam_calibration(method="shape"):
    """Of the simulated shop 1."""
    with tempfile.TemporaryDirectory() as folder:
        return calibrated(Path(folder), 1, method=method)
