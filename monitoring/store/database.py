"""Opening the store: its version, its migrations and its transactions."""

import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, create_engine, event, inspect, text
from sqlalchemy.exc import DatabaseError

from estimators.errors import InputError

MIGRATIONS = Path(__file__).parent / "migrations"
# A migration's file name starts with its revision.
REVISIONS = sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
_WAIT_FOR_WRITER_S = 600


class Store:
    """A store that is not `durable` skips the waits for the disk. That suits a replay, which can be run again."""

    def __init__(self, path: Path, *, durable: bool = True) -> None:
        self.path = path
        revision = stored_revision(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{path.parent}: The store's folder cannot be made ({error.strerror}). Set store under [plant]."
            ) from None
        self._engine = create_engine(
            URL.create("sqlite", database=str(path)), connect_args={"timeout": _WAIT_FOR_WRITER_S}, hide_parameters=True
        )

        @event.listens_for(self._engine, "connect")
        def configure(connection: sqlite3.Connection, _: Any) -> None:
            # The driver would otherwise begin transactions late, and never around schema changes.
            connection.isolation_level = None
            _use_write_ahead_log(connection)
            for pragma in ("foreign_keys=ON", f"synchronous={'FULL' if durable else 'OFF'}"):
                connection.execute(f"PRAGMA {pragma}")

        if revision != REVISIONS[-1]:
            self._migrate()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        with self._engine.begin() as connection:
            connection.exec_driver_sql(begin)
            yield connection

    def reading(self) -> AbstractContextManager[Connection]:
        """A consistent view, which neither waits for a writer nor holds one up."""
        return self._transaction("BEGIN")

    def writing(self) -> AbstractContextManager[Connection]:
        """All or nothing, and one writer at a time."""
        return self._transaction("BEGIN IMMEDIATE")

    @contextmanager
    def lock(self, name: str, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
        """One holder at a time, across processes.

        The system frees it when the holder dies, so a crash causes no wait.
        """
        lock = FileLock(self.path.with_suffix(f".{zlib.crc32(name.encode()):08x}.lock"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            waiting()
            lock.acquire(poll_interval=0.2)
        try:
            yield
        finally:
            lock.release()

    def _migrate(self) -> None:
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        with self.writing() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    def close(self) -> None:
        self._engine.dispose()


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


def open_store(path: Path, *, durable: bool = True) -> closing[Store]:
    return closing(Store(path, durable=durable))


def stored_revision(path: Path) -> str | None:
    """The store's version, or None where there is no store yet. One that cannot be used is refused untouched."""
    if not path.exists():
        return None
    engine = create_engine(URL.create("sqlite", database=str(path)), connect_args={"timeout": _WAIT_FOR_WRITER_S})
    try:
        with engine.connect() as connection:
            tables = inspect(connection).get_table_names()
            if not tables:
                return None
            versioned = "alembic_version" in tables
            revision = connection.scalar(text("SELECT version_num FROM alembic_version")) if versioned else None
    except DatabaseError as error:
        raise InputError(
            f"{path}: The store cannot be opened ({error.orig}). Restore a backup, or move it away to start anew."
        ) from None
    finally:
        engine.dispose()
    if revision is None:
        raise InputError(f"{path}: This database is not a plantwatch store. Set store under [plant] to another place.")
    if revision not in REVISIONS:
        raise InputError(
            f"{path}: The store has version {revision}, from a newer release; this one knows up to {REVISIONS[-1]}. "
            "It was left untouched. Upgrade plantwatch."
        )
    return str(revision)
