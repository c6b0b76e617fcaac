"""The `vessel` monitor: leaks, coal flow and the quality of control, cycle by cycle."""

from monitoring.monitors.vessel.monitor import VesselMonitor

__all__ = ["VesselMonitor"]
