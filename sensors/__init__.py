"""Plant signals into time series."""

from sensors.historian.export import Export, read_export
from sensors.historian.options import ReadOptions

__all__ = ["Export", "ReadOptions", "read_export"]
