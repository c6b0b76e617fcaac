"""Plant signals into time series."""

from sensors.historian.export import Export, read_export
from sensors.historian.options import ReadOptions
from sensors.model_files import read_model

__all__ = ["Export", "ReadOptions", "read_export", "read_model"]
