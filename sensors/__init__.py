"""Plant signals into time series."""

from sensors.common.moved import keep_old_paths
from sensors.sources.exports.export import Export, read_export
from sensors.sources.exports.options import ReadOptions
from sensors.sources.model_files import read_model

__all__ = ["Export", "ReadOptions", "read_export", "read_model"]

keep_old_paths(
    __name__,
    {name: f"signals.{name}" for name in ("alignment", "holding", "samples", "timebase", "units")}
    | {name: f"common.{name}" for name in ("codec", "settings", "wording")}
    | {name: f"sources.{name}" for name in ("file_sets", "model_files", "named_files", "records", "servers")}
    | {"source": "sources.contract", "historian": "sources.exports", "media": "sources.recordings"}
    | {"foam": "soft.foam", "plume": "soft.plume"},
)
