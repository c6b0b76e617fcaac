"""What a `drift` monitor keeps in the store."""

from dataclasses import dataclass, field

from estimators.drift.adaptive.model import Model
from estimators.drift.adaptive.state import State
from estimators.drift.adaptive.stops import Standstill, StopRule
from estimators.drift.detector import Detector, DetectorState
from estimators.drift.pca import PcaDetector
from monitoring.monitors.drift.tag_health import HealthState, TagHealth
from sensors.signals.alignment import Alignment, AlignmentState
from sensors.signals.holding import Held


@dataclass
class DriftModel:
    """`health` covers every tag that had values when healthy, and the detector the `scored` ones, which also moved.

    `units` are those of the scored tags. `standstill` is given where the healthy period may have been one long stop.
    """

    alignment: Alignment
    health: TagHealth
    scored: list[int]
    detector: Detector | PcaDetector | Model
    notes: list[str]
    periods: list[tuple[int, int]] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    stops: StopRule | None = None
    standstill: Standstill | None = None

    @property
    def scored_tags(self) -> list[str]:
        return [self.alignment.tags[column] for column in self.scored]


@dataclass
class DriftState:
    """`alarms` has the name of each standing alarm by its fault's number, and `lasting` the lasting changes' tags."""

    alignment: AlignmentState
    health: HealthState
    detector: DetectorState | State | None
    running: Held = field(default_factory=Held)
    alarms: dict[str, str] = field(default_factory=dict)
    lasting: list[int] = field(default_factory=list)
