"""Everything that a monitor's results depend on, apart from the data."""

from typing import Any

from sqlalchemy import Connection

from monitoring.store.tracks import continuing, current_track
from pipelines.plant.model import Plant
from sensors.sources.contract import SourceContext


def track_settings(connection: Connection, plant: Plant, name: str) -> dict[str, Any]:
    monitor = continuing(plant.monitors[name], current_track(connection, name))
    inputs: dict[str, Any] = {}
    for feed in monitor.inputs().values():
        if feed.name in plant.sources:
            context = SourceContext(feed.name, plant.path.parent, plant.settings.timezone, live=True)
            inputs[feed.name] = plant.sources[feed.name].interpretation(context)
        else:
            upstream = current_track(connection, feed.name)
            inputs[feed.name] = upstream.id if upstream else None
    return {"monitor": monitor.settings.changed(), "timezone": plant.settings.timezone, "inputs": inputs}
