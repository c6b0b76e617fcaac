"""The first tables."""

from alembic import op
from sqlalchemy import JSON, BigInteger, Boolean, Column, ForeignKey, Index, Integer, LargeBinary, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "sources",
        Column("name", Text, primary_key=True),
        Column("interpretation", JSON, nullable=False),
    )
    op.create_table(
        "pieces",
        Column("source", Text, ForeignKey("sources.name"), primary_key=True),
        Column("key", Text, primary_key=True),
        Column("receipt", JSON, nullable=False),
    )
    op.create_table(
        "tags",
        Column("id", Integer, primary_key=True),
        Column("source", Text, ForeignKey("sources.name"), nullable=False),
        Column("name", Text, nullable=False),
        Column("unit", Text, nullable=False),
        Index("tags_by_name", "source", "name", unique=True),
    )
    op.create_table(
        "sample_blocks",
        Column("tag", Integer, ForeignKey("tags.id"), primary_key=True),
        Column("last_ns", BigInteger, primary_key=True),
        Column("first_ns", BigInteger, nullable=False),
        Column("count", Integer, nullable=False),
        Column("data", LargeBinary, nullable=False),
    )
    op.create_table(
        "tracks",
        Column("id", Integer, primary_key=True),
        Column("monitor", Text, nullable=False),
        Column("current", Boolean, nullable=False),
        Column("settings", JSON, nullable=False),
        Column("format", Integer, nullable=False),
        Column("profile", JSON),
        Column("learned", JSON),
        Column("problem", Text),
        Index("tracks_by_monitor", "monitor", "current"),
    )
    op.create_table(
        "progress",
        Column("track", Integer, ForeignKey("tracks.id"), primary_key=True),
        Column("position_ns", BigInteger, nullable=False),
        Column("backlog_until_ns", BigInteger, nullable=False),
        Column("started", Boolean, nullable=False),
        Column("state", JSON),
        Column("pending_alarms", JSON, nullable=False),
    )
    op.create_table(
        "series_blocks",
        Column("track", Integer, ForeignKey("tracks.id"), primary_key=True),
        Column("last_ns", BigInteger, primary_key=True),
        Column("first_ns", BigInteger, nullable=False),
        Column("count", Integer, nullable=False),
        Column("data", LargeBinary, nullable=False),
    )
    op.create_table(
        "alarms",
        Column("id", Integer, primary_key=True),
        Column("track", Integer, ForeignKey("tracks.id"), nullable=False),
        Column("name", Text, nullable=False),
        Column("priority", Text, nullable=False),
        Column("since_ns", BigInteger, nullable=False),
        Column("raised_ns", BigInteger, nullable=False),
        Column("cleared_ns", BigInteger),
        Column("message", Text, nullable=False),
        Column("tags", JSON, nullable=False),
        Index("alarms_once", "track", "name", "raised_ns", unique=True),
    )
    op.create_table(
        "suggestions",
        Column("id", Integer, primary_key=True),
        Column("track", Integer, ForeignKey("tracks.id"), nullable=False),
        Column("time_ns", BigInteger, nullable=False),
        Column("content", JSON, nullable=False),
    )
    op.create_table(
        "outbox",
        Column("id", Integer, primary_key=True),
        Column("channel", Text, nullable=False),
        Column("alarm", Integer, ForeignKey("alarms.id"), nullable=False),
        Column("event", Text, nullable=False),
        Column("backlog", Boolean, nullable=False),
        Column("sent_ns", BigInteger),
        Column("attempts", Integer, nullable=False),
        Column("failure", Text),
        Index("outbox_unsent", "sent_ns", "channel"),
    )
