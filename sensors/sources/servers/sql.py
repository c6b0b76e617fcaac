"""The `sql` source: a wide or a long table. Names are quoted and values are bound."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, ClassVar, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from pydantic import Field, FiniteFloat, model_validator
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchTableError, SQLAlchemyError

from estimators.arrays import Floats, Integers
from estimators.errors import InputError, nearest_hint
from sensors.common.settings import ZoneName
from sensors.signals.samples import EVERY_ROW, NO_SAMPLES, Samples, find_tag, fold_name
from sensors.signals.timebase import SECOND_NS, to_datetime
from sensors.sources.contract import SourceContext
from sensors.sources.exports.layout import words
from sensors.sources.exports.options import ReadOptions
from sensors.sources.exports.reading import Reading
from sensors.sources.exports.values.numbers import BAD, read_values
from sensors.sources.exports.values.quality import QualityColumn
from sensors.sources.servers.connecting import Unreachable, needs_extra, retrying, without_secrets
from sensors.sources.servers.history import Page, Pager, ServerSettings, one_a_time

_NO_TIME = np.iinfo(np.int64).min


class SqlSettings(ServerSettings):
    meaning: ClassVar = {"table", "table_schema", "time_column", "tag_column", "value_column", "quality_column"} | {
        "good_quality",
        "bad_values",
        "states",
    }

    table: str = Field(min_length=1)
    table_schema: str | None = Field(None, alias="schema")
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    good_quality: tuple[str | int, ...] | None = None
    bad_values: tuple[FiniteFloat, ...] = ()
    states: dict[str, FiniteFloat] = Field(default_factory=dict)
    timezone: ZoneName | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.tag_column) != bool(self.value_column) or (self.quality_column and not self.tag_column):
            raise InputError("A long table needs both tag_column and value_column, and only it has a quality_column.")
        try:
            sa.make_url(self.url.get_secret_value()).get_dialect()
        except (ArgumentError, ValueError):
            raise InputError(
                "url is no SQLAlchemy URL. Write it as postgresql://user:password@host/database."
            ) from None
        return self

    def interpretation(self, context: SourceContext) -> dict[str, Any]:
        return super().interpretation(context) | {"timezone": self.timezone or context.timezone}

    def _engine(self, context: SourceContext) -> sa.Engine:
        url, timeout_s = sa.make_url(self.url.get_secret_value()), max(self.timeout_ns // SECOND_NS, 2)
        arguments: dict[str, Any] = {}
        if url.get_backend_name() == "sqlite":
            place = (context.folder / (url.database or "")).absolute().as_uri()
            url, arguments = url.set(database=place, query={"mode": "ro", "uri": "true"}), {"timeout": timeout_s}
        elif url.drivername in ("postgresql", "postgresql+psycopg"):
            needs_extra("psycopg", "postgresql")
            options = [
                *url.normalized_query.get("options", ()),
                f"-c default_transaction_read_only=on -c statement_timeout={timeout_s}s",
            ]
            url = url.set(drivername="postgresql+psycopg")
            arguments = {
                "connect_timeout": timeout_s,
                "tcp_user_timeout": 1000 * timeout_s,
                "options": " ".join(options),
            }
        elif url.get_driver_name() in ("pyodbc", "pymssql"):
            arguments = {"timeout": timeout_s}
        elif url.get_driver_name() in ("pymysql", "mysqldb"):
            arguments = {"connect_timeout": timeout_s, "read_timeout": timeout_s}
        try:
            return sa.create_engine(url, connect_args=arguments, hide_parameters=True)
        except ImportError as error:
            raise InputError(f"The database's driver is missing. Install it with: pip install {error.name}") from None

    def probe(self, context: SourceContext) -> None:
        super().probe(context)
        if self.tag_column:
            engine = self._engine(context)
            try:
                _Table(self, engine, context, Reading(file=self.table)).check_tags()
            finally:
                engine.dispose()

    @contextmanager
    def connect(self, context: SourceContext, reading: Reading) -> Iterator[dict[str, Pager]]:
        engine = self._engine(context)
        try:
            table = _Table(self, engine, context, reading)
            yield {table.name: table.pages}
        finally:
            engine.dispose()


class _Table:
    def __init__(self, settings: SqlSettings, engine: sa.Engine, context: SourceContext, reading: Reading) -> None:
        self._settings, self._engine, self._reading = settings, engine, reading
        self._zone = ZoneInfo(settings.timezone or context.timezone)
        self._options = ReadOptions(bad_values=settings.bad_values, states=settings.states)
        types = {column["name"]: column["type"] for column in self._ask(self._describe)}

        def find(key: str, name: str) -> str:
            try:
                return find_tag(name, types)
            except InputError:
                raise InputError(
                    f'{key}: {settings.table} has no column "{name}". {nearest_hint(name, types)}'
                ) from None

        clocks = [name for name, kind in types.items() if isinstance(kind, sa.DateTime)]
        clocks = clocks or [name for name in types if words.is_a(words.TIME, name)]
        if not settings.time_column and len(clocks) != 1:
            raise InputError(
                f"time_column: Say which column of {settings.table} has the time. {nearest_hint('time', types)}"
            )
        names = [find("time_column", settings.time_column or clocks[0])]
        self._tags = settings.tags or (context.tags if settings.tag_column else None)
        if settings.tag_column:
            names += [
                find(key, name)
                for key in ("tag_column", "value_column", "quality_column")
                if (name := getattr(settings, key))
            ]
        else:
            numeric = [
                name
                for name, kind in types.items()
                if isinstance(kind, sa.Numeric | sa.Float | sa.Integer | sa.Boolean)
            ]
            wanted = settings.tags or context.tags or numeric
            names += [name for name in dict.fromkeys(find("tags", tag) for tag in wanted) if name != names[0]]
        columns: list[Any] = [sa.column(sa.quoted_name(name, True)) for name in names]
        schema = settings.table_schema and sa.quoted_name(settings.table_schema, True)
        self._time, self._names = columns[0], names
        self._query = sa.select(sa.table(sa.quoted_name(settings.table, True), *columns, schema=schema)).order_by(
            self._time
        )
        self._query = self._query.where(self._time.is_not(None))
        if settings.tag_column and self._tags:
            self._query = self._query.where(columns[1].in_(self._tags))
        self._quality: QualityColumn | None = None
        self.name = f"{settings.table} ({', '.join(sorted(self._tags or names[1:]))})"

    def _describe(self, connection: sa.Connection) -> Sequence[Any]:
        inspector, settings = sa.inspect(connection), self._settings
        try:
            return inspector.get_columns(settings.table, settings.table_schema)
        except NoSuchTableError:
            known = inspector.get_table_names(settings.table_schema) + inspector.get_view_names(settings.table_schema)
            raise InputError(
                f'table: There is no table "{settings.table}". {nearest_hint(settings.table, known)}'
            ) from None

    def _ask(self, question: Callable[[sa.Connection], Sequence[Any]]) -> Sequence[Any]:
        def once() -> Sequence[Any]:
            try:
                with self._engine.connect() as connection:
                    return question(connection)
            except SQLAlchemyError as error:
                url = self._engine.url
                secrets = [
                    url.password,
                    *(value for values in url.normalized_query.values() for value in values if len(value) > 7),
                ]
                cause = without_secrets(str(error.orig if isinstance(error, DBAPIError) else error), secrets)
                # Trying a wrong password again can lock the account.
                is_final = any(
                    word in cause.lower() for word in ("password", "login failed", "denied", "does not exist")
                )
                raise (InputError if is_final else Unreachable)(
                    f"The database cannot be read: {cause}. Check url and the server."
                ) from None

        return retrying(once)

    def _rows(self, query: sa.Select) -> Sequence[Any]:
        return self._ask(lambda connection: connection.execute(query).all())

    def check_tags(self) -> None:
        for tag in self._tags or ():
            if not self._rows(self._query.order_by(None).where(self._query.selected_columns[1] == tag).limit(1)):
                raise InputError(
                    f'{self._settings.table} has no row for the tag "{tag}". Check its spelling and letter case.'
                )

    def _bound(self, time_ns: int, example: Any) -> Any:
        """A value of the time column's own kind that is no later than an instant."""
        if isinstance(example, int | float | Decimal):
            return time_ns // _unit_ns(example) - 1
        stamp = pd.Timestamp(example)
        moment = (
            to_datetime(time_ns, self._zone) if stamp.tzinfo is None else to_datetime(time_ns).astimezone(stamp.tzinfo)
        )
        if isinstance(example, str):
            # An offset in the text can be an hour from the example's.
            return f"{moment - timedelta(hours=1):%Y-%m-%d{example[10:11] or ' '}%H:%M}"
        return moment.replace(tzinfo=None) if stamp.tzinfo is None else moment.astimezone(UTC)

    def _instants_ns(self, stamps: Sequence[Any]) -> Integers:
        if isinstance(stamps[0], int | float | Decimal):
            return np.array([round(Decimal(str(stamp)) * _unit_ns(stamps[0])) for stamp in stamps], np.int64)
        has_zone = pd.Timestamp(stamps[0]).tzinfo is not None
        index = pd.DatetimeIndex(
            pd.to_datetime(list(stamps), utc=has_zone, format="ISO8601" if isinstance(stamps[0], str) else None)
        )
        if not has_zone:
            index = index.tz_localize(self._zone, ambiguous="NaT", nonexistent="NaT")
            if index.hasnans:
                self._reading.warn(
                    "Rows in an hour that daylight saving repeats or skips were left out. Store times with a zone."
                )
        return np.asarray(index.as_unit("ns").asi8)

    def pages(self, from_ns: int, to_ns: int) -> Iterator[Page]:
        page, first = self._settings.page, self._rows(self._query.limit(1))
        if not first:
            return
        try:
            if not isinstance(first[0][0], int | float | Decimal | datetime):
                datetime.strptime(str(first[0][0])[:10], "%Y-%m-%d")
            after, until_ns = self._time >= self._bound(from_ns, first[0][0]), from_ns
            while until_ns < to_ns:
                rows = list(self._rows(self._query.where(after).limit(page)))
                if has_more := len(rows) == page:
                    # The last instant may go on beyond the page.
                    last = rows[-1][0]
                    rows = [row for row in rows if row[0] != last] + list(
                        self._rows(self._query.where(self._time == last))
                    )
                    after = self._time > last
                columns = list(zip(*rows, strict=True))
                time_ns = self._instants_ns(columns[0]) if rows else NO_SAMPLES.time_ns
                from_ns, until_ns = until_ns, min(max(int(time_ns.max()) + 1, until_ns), to_ns) if has_more else to_ns
                samples = self._samples(time_ns, columns[1:]) if rows else {}
                yield Page({tag: trace.between(from_ns, until_ns) for tag, trace in samples.items()}, until_ns)
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError):
            raise InputError(
                f'time_column: "{self._names[0]}" must hold time stamps, Unix times or ISO 8601 text throughout.'
            ) from None

    def _numbers(self, cells: Sequence[Any]) -> Floats:
        if any(isinstance(cell, str) for cell in cells):
            column = pa.array([cell if cell is None else str(cell) for cell in cells], pa.string())
        else:
            column = pa.array(
                [float(cell) if isinstance(cell, int | float | Decimal) else None for cell in cells], pa.float64()
            )
        return read_values(column, ".", self._options).numbers

    def _samples(self, time_ns: Integers, columns: list[tuple[Any, ...]]) -> Samples:
        """In a wide table NULL is a blank, and in a long one it is a bad value."""
        is_timed = time_ns != _NO_TIME
        if self._settings.tag_column:
            values, tags = (
                np.nan_to_num(self._numbers(columns[1]), nan=BAD, posinf=BAD),
                pd.Series(columns[0], dtype="string"),
            )
            if len(columns) > 2:
                flags = [flag if flag is None else str(flag) for flag in columns[2]]
                self._quality = self._quality or QualityColumn(
                    self._names[3], list(filter(None, flags)), self._settings.good_quality, self._reading
                )
                for rows in self._quality.bad_rows(pa.array(flags, pa.string())).values():
                    values[rows] = BAD
            found = {
                str(tag): (rows, values) for tag, rows in tags.groupby(tags).indices.items() if fold_name(str(tag))
            }
        else:
            found = {
                name: (np.flatnonzero(~np.isnan(values)), values)
                for name, values in zip(self._names[1:], map(self._numbers, columns), strict=True)
            }
            found[EVERY_ROW] = np.arange(len(time_ns)), np.zeros(len(time_ns))
        return {
            tag: one_a_time(
                time_ns[rows[is_timed[rows]]], np.where(values == BAD, np.nan, values)[rows[is_timed[rows]]]
            )
            for tag, (rows, values) in found.items()
        }


def _unit_ns(unix_time: float | Decimal) -> int:
    for unit_ns in (SECOND_NS, 1_000_000, 1000, 1):
        if 3e17 < float(unix_time) * unit_ns < 4e18:
            return unit_ns
    raise ValueError("no Unix time")
