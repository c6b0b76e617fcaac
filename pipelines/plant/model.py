"""A checked plant file."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator, model_validator
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from estimators.errors import InputError
from monitoring.console.settings import ConsoleSettings, is_loopback
from monitoring.contract import Monitor
from monitoring.delivery.channel import Channel
from monitoring.site import AlarmSettings, Site
from monitoring.store.database import StoreAddress
from monitoring.store.postgresql import PostgresAddress
from monitoring.store.retention import Retention
from sensors.common.settings import Settings, ZoneName
from sensors.signals.timebase import EARLIEST_NS, LATEST_NS, SECOND_NS, parse_duration_ns
from sensors.sources.contract import SourceContext, SourceSettings

FORMAT = 1
_USUAL_PAUSE_NS = 300 * SECOND_NS


def _is_postgres(store: str) -> bool:
    return bool(re.match(r"postgres(ql)?(\+psycopg)?://", store))


def _is_cron(every: str) -> bool:
    return len(every.split()) == 5


class PlantSettings(Settings):
    """The `[plant]` table."""

    format: int = FORMAT
    name: str = Field("Plant", min_length=1)
    timezone: ZoneName = "UTC"
    every: str | None = None
    store: str | None = Field(None, min_length=1, repr=False)
    store_schema: str = Field("plantwatch", pattern=r"^[a-z_][a-z0-9_]{0,62}$")
    dask: int | str | None = None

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

    @property
    def pause_ns(self) -> int:
        """For `serve`, which needs a schedule."""
        return self.longest_pause_ns or _USUAL_PAUSE_NS

    @field_validator("store")
    @classmethod
    def _is_known_database(cls, store: str) -> str:
        if _is_postgres(store):
            try:
                make_url(store)
            except (ArgumentError, ValueError):
                raise InputError("Write it as postgresql://user:password@host/database.") from None
        elif re.match(r"[\w+]+://", store) and not store.startswith("sqlite:///"):
            raise InputError(
                'The store is SQLite or PostgreSQL. Give a folder, "sqlite:///FILE" or "postgresql://...".'
            )
        return store

    @field_validator("dask", mode="before")
    @classmethod
    def _is_cluster(cls, dask: Any) -> Any:
        if (type(dask) is int and 0 < dask <= 256) or (
            isinstance(dask, str) and re.fullmatch(r"local|(tcp|tls)://\S+:\d+", dask)
        ):
            return dask
        raise InputError('Give a number of workers, "local" for one a core, or a scheduler such as "tcp://host:8786".')

    @model_validator(mode="after")
    def _can_be_shared(self) -> Self:
        is_remote = isinstance(self.dask, str) and not is_loopback(urlsplit(self.dask).hostname or "localhost")
        if is_remote and not _is_postgres(self.store or ""):
            raise InputError("dask: Workers on other machines cannot share SQLite. Set store to a PostgreSQL database.")
        return self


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
    retention: Retention = field(default_factory=Retention)

    @cached_property
    def site(self) -> Site:
        names = self.settings.name, self.zone, list(self.sources)
        return Site(*names, self.monitors, self.alarms, self.console.address, self.settings.longest_pause_ns)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.settings.timezone)

    @property
    def store_address(self) -> StoreAddress:
        place = self.settings.store or f"{self.path.stem}.store"
        if _is_postgres(place):
            return PostgresAddress(make_url(place), self.settings.store_schema)
        if place.startswith("sqlite:///"):
            return self.path.parent / place.removeprefix("sqlite:///")
        return self.path.parent / Path(place).expanduser() / "plantwatch.sqlite"

    @property
    def deployment_name(self) -> str:
        return re.sub(r"[/%&<>]", "-", f"{self.settings.name} ({self.path.stem})")

    def context(self, source: str, *, live: bool, span_ns: tuple[int, int] = (EARLIEST_NS, LATEST_NS)) -> SourceContext:
        """`span_ns` is the time that is to be judged."""
        readers = [self.monitors[name] for name in self.readers(source)]
        lists = [feed.tags for monitor in readers for feed in monitor.inputs().values() if feed.name == source]
        tags = tuple(dict.fromkeys(tag for each in lists for tag in each or ())) if all(lists) else None
        periods = [monitor.learning_periods() for monitor in readers]
        starts_ns = (EARLIEST_NS if parts is None else (parts or [span_ns])[0][0] for parts in periods)
        from_ns = min(starts_ns, default=EARLIEST_NS)
        needed = tags or None, None if from_ns == EARLIEST_NS else from_ns, span_ns[1]
        return SourceContext(source, self.path.parent, self.settings.timezone, live, *needed)

    def upstream(self, monitor: str) -> list[str]:
        """The monitors whose series this one reads."""
        return [feed.name for feed in self.monitors[monitor].inputs().values() if feed.name in self.monitors]

    def readers(self, source: str) -> list[str]:
        return [
            name for name, monitor in self.monitors.items() if source in {i.name for i in monitor.inputs().values()}
        ]
