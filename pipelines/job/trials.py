"""Trying a plant's connections before the first run. Each gives None, or why it failed."""

import uuid
from concurrent.futures import ThreadPoolExecutor

from monitoring.delivery.messages import trial_message
from pipelines.plant.model import Plant


def try_channels(plant: Plant) -> dict[str, str | None]:
    def send(name: str) -> str | None:
        return plant.channels[name].send(trial_message(plant.site, name), uuid.uuid4().hex)

    with ThreadPoolExecutor(8) as pool:
        return dict(zip(plant.channels, pool.map(send, plant.channels), strict=True))
