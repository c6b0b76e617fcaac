"""Copying a whole store, for backups and for moving between SQLite and PostgreSQL."""

from collections.abc import Callable

from sqlalchemy import func, insert, select

from estimators.errors import InputError
from monitoring.store.database import Store
from monitoring.store.schema import health, metadata

_ROWS_AT_ONCE = 200


def copy_store(source: Store, target: Store, progress: Callable[[str], None]) -> int:
    """One moment of the source, even while a job writes to it, in one transaction. Gives the number of rows."""
    copied = 0
    with target.lock("job"), source.reading() as reading, target.writing() as writing:
        if any(
            writing.execute(select(table).limit(1)).first() for table in metadata.sorted_tables if table is not health
        ):
            raise InputError(
                f"{target.address} holds data already, and was left as it is. Move it away, or choose another store."
            )
        writing.execute(health.delete())
        for table in metadata.sorted_tables:
            progress(f"Copying {table.name}")
            for rows in (
                reading.execute(select(table), execution_options={"yield_per": _ROWS_AT_ONCE}).mappings().partitions()
            ):
                writing.execute(insert(table), [dict(row) for row in rows])
                copied += len(rows)
            if writing.dialect.name == "postgresql" and (number := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, number.name)
                writing.execute(select(func.setval(sequence, func.max(number))).select_from(table))
    return copied
