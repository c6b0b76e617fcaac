"""The `tuyeres` monitor's table in the plant file."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from estimators.arrays import Floats
from estimators.errors import InputError
from monitoring.contract import MonitorSettings, Period
from sensors.common.settings import Names, PositiveDurationNs, Settings
from sensors.signals.timebase import HOUR_NS, MINUTE_NS

KG_S = {"kg/s": 1.0, "kg/min": 1 / 60, "kg/h": 1 / 3600, "t/h": 1 / 3.6}
Positive = Annotated[FiniteFloat, Field(gt=0)]


class TotalTag(Settings):
    source: str
    tag: str
    unit: Literal["kg/s", "kg/min", "kg/h", "t/h"] = "kg/s"

    @property
    def tags(self) -> tuple[str, ...]:
        return (self.tag,)


class BlastTags(Settings):
    """One tag for the furnace, or one a tuyere. The unit does not matter."""

    source: str
    tags: Names


class ValveTags(Settings):
    """Each line's nitrogen valve, in per cent."""

    source: str
    tags: Names
    rangeability: FiniteFloat = Field(50.0, gt=1, le=1000)


class TuyeresSettings(MonitorSettings):
    sources: Names = Field(max_length=100)
    total_kg_s: Positive | None = None
    total: TotalTag | None = None
    blast: BlastTags | None = None
    valves: ValveTags | None = None
    shares: tuple[Positive, ...] | None = None
    flows_kg_s: tuple[Positive, ...] | None = None
    healthy: Period | None = None
    measure: Literal["area", "weighted", "volume"] = "area"
    uneven: FiniteFloat = Field(0.2, ge=0.02, le=1)
    log_ns: PositiveDurationNs = Field(30 * MINUTE_NS, alias="log")
    wait_ns: PositiveDurationNs = Field(2 * MINUTE_NS, alias="wait")

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        count = len(self.sources)
        if len(set(self.sources)) < count:
            raise InputError("sources names a camera twice. Each tuyere needs its own.")
        if self.total and self.total_kg_s:
            raise InputError("total and total_kg_s are both set. Keep the tag or the constant.")
        if self.shares and self.flows_kg_s:
            raise InputError("shares and flows_kg_s are both set. Keep one.")
        if self.flows_kg_s and not (self.total or self.total_kg_s):
            raise InputError("flows_kg_s needs the total coal flow. Set total or total_kg_s.")
        blast_tags = self.blast.tags if self.blast and len(self.blast.tags) > 1 else None
        lists = {"shares": self.shares, "flows_kg_s": self.flows_kg_s, "blast.tags": blast_tags}
        for key, entries in (lists | {"valves.tags": self.valves.tags if self.valves else None}).items():
            if entries is not None and len(entries) != count:
                raise InputError(
                    f"{key} has {len(entries)} entries for {count} sources. Give one a tuyere, in their order."
                )
        if not 5 * MINUTE_NS <= self.log_ns <= 4 * HOUR_NS:
            raise InputError("log must be from 5 min to 4 h.")
        return self

    @property
    def wanted(self) -> Floats:
        weights = np.array(self.shares or self.flows_kg_s or [1.0] * len(self.sources))
        return weights / weights.sum()
