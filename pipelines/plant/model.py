"""A checked plant file."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator

from estimators.errors import InputError
from monitoring.console.settings import ConsoleSettings
from monitoring.contract import Monitor
from monitoring.delivery.channel import Channel
from monitoring.site import AlarmSettings, Site
from sensors.settings import Settings, ZoneName
from sensors.source import SourceContext, SourceSettings
from sensors.timebase import SECOND_NS, parse_duration_ns

FORMAT = 1


def _is_cron(every: str) -> bool:
    return len(every.split()) == 5


class PlantSettings(Settings):
    """The `[plant]` table."""

    format: int = FORMAT
    name: str = Field("Plant", min_length=1)
    timezone: ZoneName = "UTC"
    every: str | None = None
    store: str | None = Field(None, min_length=1, repr=False)

    @field_validator("format")
    @classmethod
    def _is_known(cls, format: int) -> int:
        if not 1 <= format <= FORMAT:
            raise InputError(f"This release reads plant files up to format {FORMAT}. Upgrade plantwatch.")
        return format

    @field_validator("every")
    @classmethod
    def _is_schedule(cls, every: str) -> str:
        try:
            if _is_cron(every):
                CronSim(every, datetime(2026, 1, 1))
                return every
            if parse_duration_ns(every) > 0:
                return every
        except (CronSimError, InputError):
            pass
        raise InputError('Write an interval such as "5min" or a cron line such as "*/5 * * * *".')

    @property
    def cron(self) -> str | None:
        return self.every if self.every and _is_cron(self.every) else None

    @property
    def longest_pause_ns(self) -> int | None:
        if not self.cron:
            return parse_duration_ns(self.every) if self.every else None
        runs = list(islice(CronSim(self.cron, datetime(2026, 1, 1)), 2100))
        return int(max(later - run for run, later in pairwise(runs)).total_seconds()) * SECOND_NS

    @field_validator("store")
    @classmethod
    def _is_local(cls, store: str) -> str:
        if re.match(r"[\w+]+://", store) and not store.startswith("sqlite:///"):
            raise InputError('This release stores in SQLite only. Give a folder, or "sqlite:///" and a file.')
        return store


@dataclass(frozen=True)
class Plant:
    """`monitors` is ordered so that each comes after the monitors that it reads."""

    path: Path
    settings: PlantSettings
    sources: dict[str, SourceSettings]
    monitors: dict[str, Monitor[Any, Any, Any]]
    channels: dict[str, Channel]
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    console: ConsoleSettings = field(default_factory=ConsoleSettings)

    @cached_property
    def site(self) -> Site:
        names = self.settings.name, self.zone, list(self.sources)
        return Site(*names, self.monitors, self.alarms, self.console.address, self.settings.longest_pause_ns)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.settings.timezone)

    @property
    def store_path(self) -> Path:
        place = self.settings.store or f"{self.path.stem}.store"
        if place.startswith("sqlite:///"):
            return self.path.parent / place.removeprefix("sqlite:///")
        return self.path.parent / Path(place).expanduser() / "plantwatch.sqlite"

    def context(self, source: str, *, live: bool) -> SourceContext:
        return SourceContext(source, self.path.parent, self.settings.timezone, live)

    def upstream(self, monitor: str) -> list[str]:
        """The monitors whose series this one reads."""
        return [feed.name for feed in self.monitors[monitor].inputs().values() if feed.name in self.monitors]

    def readers(self, source: str) -> list[str]:
        return [
            name for name, monitor in self.monitors.items() if source in {i.name for i in monitor.inputs().values()}
        ]
