"""The `tuyeres` monitor: each line's coal flow from its camera."""

from monitoring.monitors.tuyeres.monitor import TuyeresMonitor

__all__ = ["TuyeresMonitor"]
