"""Spreading the monitors over Dask's workers, which get paths and names and read the data from the store."""

import logging
import os
from functools import lru_cache
from typing import Any

from pipelines.plant.load import load_plant
from pipelines.plant.model import Plant
from sensors.sources.servers.connecting import needs_extra


def cluster_arguments(plant: Plant) -> dict[str, Any]:
    """For Dask's client: the address of a scheduler, or how to start a cluster on loopback."""
    needs_extra("prefect_dask", "dask")
    if isinstance(place := plant.settings.dask, str) and place != "local":
        return {"address": place}
    import dask

    # Dask gives up a worker that is absent 15 s after a death, even one that is restarting. With none left, a run would
    # wait for ever.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "7d"})
    workers = {"n_workers": os.cpu_count() if place == "local" else place, "threads_per_worker": 1, "processes": True}
    return workers | {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "memory_limit": 0,
        "silence_logs": logging.CRITICAL,
    }


def in_groups(names: list[str], most: int) -> list[list[str]]:
    """Of nearly equal size and in order, so that a monitor never waits for a later group."""
    count = min(most, len(names))
    return [names[group * len(names) // count : (group + 1) * len(names) // count] for group in range(count)]


@lru_cache(4)
def worker_plant(plant_file: str, run: str | None) -> Plant:
    """Checking a file with hundreds of monitors takes longer than running one, so it is checked once for each `run`."""
    return load_plant(plant_file)
