"""Everything that a monitor's results depend on, apart from the data."""

from typing import Any

from sqlalchemy import Connection

from monitoring.store.tracks import current_track
from pipelines.plant.model import Plant


def track_settings(connection: Connection, plant: Plant, name: str) -> dict[str, Any]:
    monitor = plant.monitors[name]
    inputs: dict[str, Any] = {}
    for feed in monitor.inputs().values():
        if feed.name in plant.sources:
            inputs[feed.name] = plant.sources[feed.name].interpretation(plant.context(feed.name, live=True))
        else:
            upstream = current_track(connection, feed.name)
            inputs[feed.name] = upstream.id if upstream else None
    return {"monitor": monitor.settings.changed(), "timezone": plant.settings.timezone, "inputs": inputs}
