"""What has been read from each source, and under which settings."""

from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from monitoring.store.schema import pieces, sources
from sensors.common.codec import decode, encode
from sensors.sources.contract import Receipt


def load_interpretation(connection: Connection, source: str) -> dict[str, Any] | None:
    return connection.scalar(select(sources.c.interpretation).where(sources.c.name == source))


def save_interpretation(connection: Connection, source: str, interpretation: dict[str, Any]) -> None:
    values = {"interpretation": interpretation, "bookmark": None}
    changed = connection.execute(update(sources).where(sources.c.name == source).values(values))
    if not changed.rowcount:
        connection.execute(insert(sources).values(name=source, **values))


def load_bookmark(connection: Connection, source: str) -> Any:
    return decode(Any, connection.scalar(select(sources.c.bookmark).where(sources.c.name == source)))


def load_receipts(connection: Connection, source: str) -> dict[str, Receipt]:
    rows = connection.execute(select(pieces).where(pieces.c.source == source).order_by(pieces.c.key))
    return {row.key: Receipt.model_validate(row.receipt) for row in rows}


def save_receipt(connection: Connection, source: str, key: str, receipt: Receipt | None) -> None:
    connection.execute(delete(pieces).where(pieces.c.source == source, pieces.c.key == key))
    if receipt:
        connection.execute(insert(pieces).values(source=source, key=key, receipt=receipt.model_dump(mode="json")))
    if receipt and receipt.bookmark is not None:
        connection.execute(update(sources).where(sources.c.name == source).values(bookmark=encode(receipt.bookmark)))
