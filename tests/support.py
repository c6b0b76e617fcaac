"""Helpers that tests in several packages share."""

import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy.signal import lfilter
from typer.testing import CliRunner

from benchmarks.blows import calibrated
from benchmarks.loops import loop_log
from benchmarks.plants import Plant
from monitoring.store.database import open_store
from pipelines.cli import app
from pipelines.job import steps
from pipelines.job.judge import Scope
from pipelines.plant.load import load_plant
from sensors.model_files import read_model

ROOT = Path(__file__).resolve().parents[1]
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


def shared(*parts):
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"the public data ../shared/{'/'.join(parts)} is not beside this clone")
    return path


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


def shared_model(name):
    return read_model(shared("models", f"{name}.json"))


def cli(*arguments, status=0):
    """A command in this process. `run` and `demo` start Prefect, and need `command`."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def command(*arguments, status=0, **options):
    done = subprocess.run(
        [sys.executable, "-m", "pipelines", *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run_steps(plant_file, **scope):
    """What the flow's tasks do, without the quarter of a minute that Prefect's server takes to start."""
    plant = load_plant(plant_file)
    with open_store(plant.store_address) as store:
        return steps.run_without_prefect(store, plant, Scope(**scope), str)


def results(verb, plant_file, *flags, monitor="unit"):
    """The series and the alarms that `replay` or `export` writes."""
    out = plant_file.parent / "out"
    cli(verb, plant_file, "--out", out, *flags)
    return pd.read_csv(out / f"{monitor}.csv"), pd.read_csv(out / "alarms.csv")


def assert_same_results(found, expected):
    pd.testing.assert_frame_equal(found[0], expected[0], rtol=1e-8, atol=1e-8)
    pd.testing.assert_frame_equal(found[1], expected[1])


@contextmanager
def opened_page(path):
    """A report in Chromium, which must draw with no script error, no request and no injected script."""
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(timezone_id="Asia/Tokyo")
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector(".main-svg")
        yield page
        assert (errors, requests, page.evaluate("window.injected")) == ([], [path.as_uri()], None)
