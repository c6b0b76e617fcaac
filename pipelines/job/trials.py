"""Trying a plant's connections before the first run. Each gives None, or why it failed."""

import uuid
from concurrent.futures import ThreadPoolExecutor

from estimators.errors import InputError
from monitoring.delivery.messages import trial_message
from monitoring.store.backend import StoreFailure
from monitoring.store.database import stored_revision
from pipelines.plant.model import Plant


def try_sources(plant: Plant) -> dict[str, str | None]:
    def probe(name: str) -> str | None:
        try:
            plant.sources[name].probe(plant.context(name, live=True))
        except InputError as error:
            return str(error)
        return None

    with ThreadPoolExecutor(8) as pool:
        return dict(zip(plant.sources, pool.map(probe, plant.sources), strict=True))


def try_store(plant: Plant) -> str | None:
    try:
        stored_revision(plant.store_address)
    except (InputError, StoreFailure) as error:
        return str(error)
    return None


def try_channels(plant: Plant) -> dict[str, str | None]:
    def send(name: str) -> str | None:
        return plant.channels[name].send(trial_message(plant.site, name), uuid.uuid4().hex)

    with ThreadPoolExecutor(8) as pool:
        return dict(zip(plant.channels, pool.map(send, plant.channels), strict=True))
