"""The kinds of monitor that a plant file can name. A new kind is one module and one line here."""

from typing import Any

from monitoring.contract import Monitor
from monitoring.monitors.drift import DriftMonitor
from monitoring.monitors.foam import FoamMonitor
from monitoring.monitors.loops import LoopsMonitor
from monitoring.monitors.tuyeres import TuyeresMonitor
from monitoring.monitors.vessel import VesselMonitor

MONITOR_KINDS: dict[str, type[Monitor[Any, Any, Any]]] = {
    "drift": DriftMonitor,
    "foam": FoamMonitor,
    "loops": LoopsMonitor,
    "tuyeres": TuyeresMonitor,
    "vessel": VesselMonitor,
}
