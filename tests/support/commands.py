"""Running plantwatch, and reading what it writes."""

import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
from typer.testing import CliRunner

from monitoring.store.database import open_store
from pipelines.cli import app
from pipelines.job import steps
from pipelines.job.judge import Scope
from pipelines.plant.load import load_plant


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


@contextmanager
def started(environment, *arguments):
    with subprocess.Popen(
        [sys.executable, "-m", "pipelines", *map(str, arguments)], env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def run_steps(plant_file, **scope):
    """What the flow's tasks do, without the quarter of a minute that Prefect's server takes to start."""
    plant = load_plant(plant_file)
    with open_store(plant.store_address) as store:
        return steps.run_without_prefect(store, plant, Scope(**scope), str)


def results(verb, plant_file, *flags, monitor="unit"):
    """The series and the alarms that `replay` or `export` writes."""
    out = plant_file.parent / "out"
    cli(verb, plant_file, "--out", out, *flags)
    return pd.read_csv(out / f"{monitor}.csv", low_memory=False), pd.read_csv(out / "alarms.csv")


def assert_same_results(found, expected):
    pd.testing.assert_frame_equal(found[0], expected[0], rtol=1e-8, atol=1e-8)
    pd.testing.assert_frame_equal(found[1], expected[1])
