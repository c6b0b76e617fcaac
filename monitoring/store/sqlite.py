"""The store as one SQLite file in WAL mode."""

import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import URL, create_engine, event
from sqlalchemy.exc import DBAPIError

from estimators.errors import InputError
from monitoring.store.backend import LEFT_WHOLE, Backend, StoreFailure

_WAIT_FOR_WRITER_S = 600


class Sqlite(Backend):
    begin_reading, begin_writing = "BEGIN", "BEGIN IMMEDIATE"

    def __init__(self, path: Path, *, durable: bool) -> None:
        self._path, self._durable = path, durable
        url, arguments = URL.create("sqlite", database=str(path)), {"timeout": _WAIT_FOR_WRITER_S}
        self.engine = create_engine(url, connect_args=arguments, hide_parameters=True, max_overflow=-1)

    def prepare(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self._path.parent}: The store's folder cannot be made ({error.strerror}). Set store under [plant]."
            ) from None
        event.listen(self.engine, "connect", self._configure)

    def _configure(self, connection: sqlite3.Connection, _: Any) -> None:
        # The driver would otherwise begin transactions late, and never around schema changes.
        connection.isolation_level = None
        _use_write_ahead_log(connection)
        for pragma in ("foreign_keys=ON", f"synchronous={'FULL' if self._durable else 'OFF'}"):
            connection.execute(f"PRAGMA {pragma}")

    @contextmanager
    def lock(self, name: str, waiting: Callable[[], None]) -> Iterator[None]:
        lock = FileLock(self._path.with_suffix(f".{zlib.crc32(name.encode()):08x}.lock"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            waiting()
            lock.acquire(poll_interval=0.2)
        try:
            yield
        finally:
            lock.release()

    def failure(self, error: DBAPIError) -> StoreFailure:
        return StoreFailure(
            f"{self._path}: The store cannot be used ({error.orig}). Check that its disk is not full. {LEFT_WHOLE}"
        )


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """SQLite does not wait its turn for this switch, which two programs may make at once on a new store."""
    deadline = time.monotonic() + _WAIT_FOR_WRITER_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
