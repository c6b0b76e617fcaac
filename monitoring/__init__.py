"""Judging and telling: monitors, alarms, the store, delivery and the report."""

from monitoring.contract import Finding, Input, Monitor, MonitorSettings, Series, Step, Window

__all__ = ["Finding", "Input", "Monitor", "MonitorSettings", "Series", "Step", "Window"]
