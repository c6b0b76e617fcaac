"""The store as a schema in PostgreSQL."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from sqlalchemy import URL, create_engine, func, inspect, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.schema import CreateSchema, DropSchema

from monitoring.store.backend import LEFT_WHOLE, Backend, StoreFailure
from sensors.sources.servers.connecting import needs_extra, without_secrets

# A peer that has lost its power is noticed within a minute, which also frees its locks.
_KEEPALIVES = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}


@dataclass(frozen=True)
class PostgresAddress:
    url: URL = field(repr=False)
    schema: str

    def __str__(self) -> str:
        return f"PostgreSQL database {self.url.database} on {self.url.host or 'this machine'}, schema {self.schema}"


class Postgres(Backend):
    begin_reading = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
    begin_writing = "SET LOCAL lock_timeout = '10min'"

    def __init__(self, address: PostgresAddress, *, durable: bool) -> None:
        needs_extra("psycopg", "postgresql")
        self._address, self.schema, url = address, address.schema, address.url
        settings = {"search_path": address.schema} | {f"tcp_{key}": value for key, value in _KEEPALIVES.items()}
        settings |= {} if durable else {"synchronous_commit": "off"}
        options = " ".join(
            [*url.normalized_query.get("options", ()), *(f"-c {key}={value}" for key, value in settings.items())]
        )
        defaults = {
            key: value for key, value in (_KEEPALIVES | {"connect_timeout": 15}).items() if key not in url.query
        }
        self.engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args=defaults | {"options": options},
            hide_parameters=True,
            pool_pre_ping=True,
            max_overflow=-1,
        )

    def prepare(self) -> None:
        if not inspect(self.engine).has_schema(self._address.schema):
            with self.lock("schema", lambda: None), self.engine.begin() as connection:
                connection.execute(CreateSchema(self._address.schema, if_not_exists=True))

    def drop(self) -> None:
        with self.engine.begin() as connection:
            connection.execute(DropSchema(self._address.schema, cascade=True, if_exists=True))
        self.engine.dispose()

    @contextmanager
    def lock(self, name: str, waiting: Callable[[], None]) -> Iterator[None]:
        key = zlib.crc32(self._address.schema.encode()) << 31 | zlib.crc32(name.encode()) >> 1
        with self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            if not connection.scalar(select(func.pg_try_advisory_lock(key))):
                waiting()
                connection.execute(select(func.pg_advisory_lock(key)))
            try:
                yield
            finally:
                # A connection that is lost has let go already.
                with suppress(DBAPIError):
                    connection.execute(select(func.pg_advisory_unlock(key)))

    def failure(self, error: DBAPIError) -> StoreFailure:
        cause = without_secrets(
            str(error.orig), [self._address.url.password, *self._address.url.normalized_query.get("password", ())]
        )
        return StoreFailure(
            f"{self._address}: The store cannot be used ({cause}). Check the server and its disk. {LEFT_WHOLE}"
        )
