"""The console's first page and a trend, with a month and with a year in the store."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np

from benchmarks.common import best_seconds
from monitoring.console.server import running_console
from monitoring.store.database import open_store
from monitoring.store.events import load_alarms
from monitoring.writing import write_table
from pipelines.job import steps
from pipelines.job.judge import Scope
from pipelines.plant.load import load_plant
from sensors.signals.timebase import SECOND_NS

TAGS, STEP_S = ["A", "B", "C", "D"], 10
PLANT = """
[sources.log]
kind = "files"
path = "export.csv"
[monitors.unit]
kind = "drift"
method = "residuals"  # Alarms on every recurrence, which fills the alarm list.
source = "log"
healthy = [2026-01-01T00:00:00, 2026-01-01T06:00:00]
[console]
port = 0
"""


def served(stack: ExitStack, folder: Path, days: int) -> httpx.Client:
    """Three faults a day, and nobody acknowledges any."""
    random, seconds = np.random.default_rng(0), np.arange(0, days * 86_400, STEP_S)
    values = {tag: (50 + 5 * np.sin(seconds / 900) + random.normal(size=len(seconds))).round(2) for tag in TAGS}
    values["A"] += 9 * (seconds % 28_800 > 26_000)
    write_table(folder / "export.csv", TAGS, [((1_767_225_600 + seconds) * SECOND_NS, values)])
    (folder / "plant.toml").write_text(PLANT)
    plant, started = load_plant(folder / "plant.toml"), time.perf_counter()
    store = stack.enter_context(open_store(plant.store_address))
    steps.read_source(store, plant, "log", lambda text: None)
    rows = steps.run_monitor(store, plant, "unit", Scope(), lambda text: None).new_rows
    with store.reading() as connection:
        print(
            f"{days} days: {rows:,} rows and {len(load_alarms(connection, ['unit'])):,} alarms in "
            f"{time.perf_counter() - started:.0f} s"
        )
    address = stack.enter_context(running_console(store, plant.site, plant.console, [], folder))
    return stack.enter_context(httpx.Client(base_url=address, trust_env=False))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        clients = [served(stack, Path(scratch, str(days)), days) for days in (30, 365)]
        for path in ("/", "/monitors/unit", "/monitors/unit?last=30d"):
            calls = [lambda client=client, path=path: client.get(path).raise_for_status() for client in clients]
            month, year = best_seconds(*calls, repeats=15)
            print(
                f"{path}: {1e3 * month:.0f} ms with a month, {1e3 * year:.0f} ms with a year, ratio {year / month:.2f}"
            )


if __name__ == "__main__":
    main()
