"""The `foam` monitor: a converter's foam level from its microphone."""

from monitoring.monitors.foam.monitor import FoamMonitor

__all__ = ["FoamMonitor"]
