"""A simulated site with many drift monitors, for Dask."""

import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.signal import lfilter
from sqlalchemy import func, select

from monitoring.store.database import open_store
from monitoring.store.schema import progress
from pipelines.plant.load import load_plant


def write_site(
    folder: Path,
    monitors: int,
    store: str | None = None,
    workers: int | None = None,
    rows: int = 2000,
    tags_a_unit: int = 4,
) -> Path:
    """Every third unit has a fault."""
    random, tags = np.random.default_rng(0), {}
    text = "[plant]\n" + f'store = "{store}"\n' * bool(store) + f"dask = {workers}\n" * bool(workers)
    text += '[sources.log]\nkind = "files"\npath = "log*.parquet"\n'
    for unit in range(monitors):
        load, names = (
            lfilter([0.3], [1, -0.95], random.normal(size=rows)),
            [f"U{unit}.{tag}" for tag in range(tags_a_unit)],
        )
        tags |= {name: (50 + random.uniform(1, 3) * load + 0.1 * random.normal(size=rows)).round(3) for name in names}
        tags[names[0]][1000:1300] += 2 * (unit % 3 == 0)
        text += f'[monitors.U{unit}]\nkind = "drift"\nsource = "log"\ntags = {names}\n'
        text += "healthy = [2026-01-01T00:00:00, 2026-01-01T01:40:00]\n"
    folder.mkdir(parents=True)
    pd.DataFrame({"time": pd.date_range("2026-01-01", periods=rows, freq="10s")} | tags).to_parquet(
        folder / "log.parquet"
    )
    (folder / "plant.toml").write_text(text)
    return folder / "plant.toml"


def kill_a_worker_midway(run: subprocess.Popen[str], plant_file: Path) -> bool:
    """Once a fifth of the monitors have begun. Says whether the run lasted that long."""
    plant = load_plant(plant_file)
    with open_store(plant.store_address) as store:
        while run.poll() is None:
            with store.reading() as connection:
                begun = connection.scalar(select(func.count()).select_from(progress))
            if begun >= len(plant.monitors) / 5:
                children = psutil.Process(run.pid).children()
                next(child for child in children if "--multiprocessing-fork" in child.cmdline()).kill()
                return True
            time.sleep(0.1)
    return False
