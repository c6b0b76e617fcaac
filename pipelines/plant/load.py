"""Reading a plant file and checking it as a whole, so that every mistake is reported at once."""

import os
import re
import tomllib
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from estimators.errors import InputError, nearest_hint
from monitoring.console.settings import ConsoleSettings
from monitoring.contract import Monitor
from monitoring.delivery.channel import Channel, names_match
from monitoring.monitors import MONITOR_KINDS
from monitoring.site import AlarmSettings
from monitoring.store.retention import Retention
from pipelines.plant.mistakes import describe_mistakes, show_value
from pipelines.plant.model import Plant, PlantSettings
from sensors.kinds import SOURCE_KINDS
from sensors.sources.contract import SourceSettings
from sensors.sources.exports.tables.encoding import detect_encoding

_MOST_BYTES = 16 * 2**20
_SECTIONS = ("plant", "sources", "monitors", "notify", "alarms", "console", "retention")
_VARIABLE = re.compile(r"\$(\$?)\{(\w+)\}")
# A monitor's name becomes a file's name, on any system.
_FILE_SAFE = re.compile(r"(?!(alarms|con|prn|aux|nul|com\d|lpt\d)$)\w([\w .+#()-]{0,98}[\w)])?", re.IGNORECASE)

ModelT = TypeVar("ModelT", bound=BaseModel)


def load_plant(path: str | Path) -> Plant:
    """Raises InputError with every mistake in the file."""
    return _Checker(_read_toml(Path(path)), Path(path), reads_environment=True).checked()


def plant_of(document: dict[str, Any], path: Path) -> Plant:
    """From tables as a plant file at `path` would hold them. Texts are taken as they are."""
    return _Checker(document, path, reads_environment=False).checked()


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a plant file; plantwatch init writes one.") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: This is larger than the limit of 16 MiB for a plant file. Check the path.")
    text = data.decode(detect_encoding(data)[0], "replace").replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: This is not valid TOML: {error}. Text needs straight quotes, and a Windows path needs "
            "'single quotes' or forward slashes."
        ) from None


class _Checker:
    def __init__(self, document: dict[str, Any], path: Path, *, reads_environment: bool) -> None:
        self._document, self._path, self._reads_environment = document, path, reads_environment
        self._secrets: list[str] = []
        self.mistakes: list[str] = []

    def checked(self) -> Plant:
        plant = self._build(self._path.absolute())
        if self.mistakes:
            raise InputError("\n".join(f"{self._path}: {mistake}" for mistake in self.mistakes))
        return plant

    def _build(self, path: Path) -> Plant:
        for section in self._document:
            if section not in _SECTIONS:
                self.mistakes.append(f"{section}: There is no such section. {nearest_hint(section, _SECTIONS)}")
        settings = self._validate("plant", PlantSettings, self._document.get("plant", {})) or PlantSettings()
        source_tables, monitor_tables = self._tables("sources"), self._tables("monitors")
        sources: dict[str, SourceSettings] = {}
        for name, table in source_tables.items():
            kind = self._kind(f"sources.{name}", table, SOURCE_KINDS)
            if kind and (source := self._validate(f"sources.{name}", kind, table)):
                sources[name] = source
        monitors: dict[str, Monitor[Any, Any, Any]] = {}
        for name, table in monitor_tables.items():
            self._check_name(name, list(monitor_tables), source_tables)
            kind = self._kind(f"monitors.{name}", table, MONITOR_KINDS)
            if kind and (own := self._validate(f"monitors.{name}", kind.settings_type, table)):
                monitors[name] = kind(name, own, ZoneInfo(settings.timezone))
                self._check_inputs(monitors[name], sources, [*source_tables, *monitor_tables])
        if not monitor_tables:
            self.mistakes.append("There is no monitor. Add a [monitors.NAME] table; plantwatch init writes one.")
        channels = {
            name: channel
            for name, table in self._tables("notify").items()
            if (channel := self._validate(f"notify.{name}", Channel, table))
        }
        subjects = [*monitor_tables, *source_tables]
        for name, channel in channels.items():
            for pattern in channel.monitors or ():
                if not any(names_match(pattern, subject) for subject in subjects):
                    cause = f'Nothing is called "{pattern}". {nearest_hint(pattern, subjects)}'
                    self.mistakes.append(f"[notify.{name}] monitors: {cause}")
        alarms = self._validate("alarms", AlarmSettings, self._document.get("alarms", {})) or AlarmSettings()
        console = self._validate("console", ConsoleSettings, self._document.get("console", {})) or ConsoleSettings()
        retention = self._validate("retention", Retention, self._document.get("retention", {})) or Retention()
        return Plant(path, settings, sources, self._in_order(monitors), channels, alarms, console, retention)

    def _tables(self, section: str) -> dict[str, dict[str, Any]]:
        tables = self._document.get(section, {})
        if isinstance(tables, dict) and all(isinstance(table, dict) for table in tables.values()):
            return tables
        self.mistakes.append(f"[{section}]: Each entry needs a table with a name, such as [{section}.main].")
        return {}

    def _kind(self, place: str, table: dict[str, Any], kinds: dict[str, str]) -> Any:
        kind = table.get("kind")
        if isinstance(kind, str) and kind in kinds:
            return resolve_name(kinds[kind])
        cause = "This key is required." if kind is None else "There is no such kind."
        shown = "" if kind is None else show_value("kind", kind)
        self.mistakes.append(f"[{place}] kind{shown}: {cause} {nearest_hint(str(kind or ''), kinds)}")
        return None

    def _validate(self, place: str, model: type[ModelT], table: object) -> ModelT | None:
        if not isinstance(table, dict):
            self.mistakes.append(f"{place}: This must be a table, written [{place}].")
            return None
        before = len(self.mistakes)
        expanded = {key: self._expand(value, f"[{place}] {key}") for key, value in table.items()}
        if len(self.mistakes) > before:
            return None
        try:
            return model.model_validate(expanded, context={"folder": self._path.absolute().parent})
        except ValidationError as error:
            self.mistakes += [f"[{place}] {text}" for text in describe_mistakes(error, model, table, self._secrets)]
            return None

    def _expand(self, value: Any, place: str) -> Any:
        """`${NAME}` reads the environment, and `$${NAME}` is that text itself."""

        def look_up(match: re.Match[str]) -> str:
            if match[1]:
                return match[0][1:]
            if match[2] not in os.environ:
                self.mistakes.append(f"{place}: The environment variable {match[2]} is not set. Set it before running.")
            self._secrets.append(os.environ.get(match[2], ""))
            return self._secrets[-1]

        if isinstance(value, list):
            return [self._expand(item, place) for item in value]
        if isinstance(value, dict):
            return {key: self._expand(item, place) for key, item in value.items()}
        return _VARIABLE.sub(look_up, value) if isinstance(value, str) and self._reads_environment else value

    def _check_name(self, name: str, monitors: list[str], sources: dict[str, Any]) -> None:
        if not _FILE_SAFE.fullmatch(name):
            cause = 'The name is used for a file. Use letters, digits, "-" and "_", and not the word "alarms".'
        elif name in sources or sum(other.casefold() == name.casefold() for other in monitors) > 1:
            cause = "Another source or monitor has this name. Rename one of them."
        else:
            return
        self.mistakes.append(f"[monitors.{name}]: {cause}")

    def _check_inputs(
        self, monitor: Monitor[Any, Any, Any], sources: dict[str, SourceSettings], names: list[str]
    ) -> None:
        for feed in monitor.inputs().values():
            place = f"[monitors.{monitor.name}] {feed.setting}{show_value(feed.setting, feed.name)}"
            carries = sources[feed.name].carries if feed.name in sources else "tags"
            if feed.name not in names:
                hint = nearest_hint(feed.name, [name for name in names if name != monitor.name])
                self.mistakes.append(f"{place}: There is no such source or monitor. {hint}")
            elif carries != feed.carries:
                self.mistakes.append(f"{place}: This gives {carries}, and the monitor needs {feed.carries}.")

    def _in_order(self, monitors: dict[str, Monitor[Any, Any, Any]]) -> dict[str, Monitor[Any, Any, Any]]:
        reads = {
            name: [i.name for i in monitor.inputs().values() if i.name in monitors]
            for name, monitor in monitors.items()
        }
        try:
            return {name: monitors[name] for name in TopologicalSorter(reads).static_order()}
        except CycleError as error:
            self.mistakes.append(f"These monitors read each other in a circle: {' -> '.join(error.args[1])}. Break it.")
            return monitors
