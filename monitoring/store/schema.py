"""The tables as they are today. A change here needs a migration, and a test compares the two."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, ForeignKey, Index, Integer, LargeBinary, MetaData, Table, Text

metadata = MetaData()

sources = Table(
    "sources",
    metadata,
    Column("name", Text, primary_key=True),
    Column("interpretation", JSON, nullable=False),
    Column("bookmark", JSON),
)
pieces = Table(
    "pieces",
    metadata,
    Column("source", Text, ForeignKey("sources.name"), primary_key=True),
    Column("key", Text, primary_key=True),
    Column("receipt", JSON, nullable=False),
)
tags = Table(
    "tags",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("source", Text, ForeignKey("sources.name"), nullable=False),
    Column("name", Text, nullable=False),
    Column("unit", Text, nullable=False),
    Index("tags_by_name", "source", "name", unique=True),
)
# A row is a compressed run of one tag's samples. A tag's blocks do not overlap in time.
sample_blocks = Table(
    "sample_blocks",
    metadata,
    Column("tag", Integer, ForeignKey("tags.id"), primary_key=True),
    Column("last_ns", BigInteger, primary_key=True),
    Column("first_ns", BigInteger, nullable=False),
    Column("count", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
)
# One monitor under one set of settings. A change retires it and starts another, so that results never mix.
tracks = Table(
    "tracks",
    metadata,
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
# Apart from `tracks` because it is rewritten at every step, and what was learned can be large.
progress = Table(
    "progress",
    metadata,
    Column("track", Integer, ForeignKey("tracks.id"), primary_key=True),
    Column("position_ns", BigInteger, nullable=False),
    Column("backlog_until_ns", BigInteger, nullable=False),
    Column("started", Boolean, nullable=False),
    Column("state", JSON),
    Column("pending_alarms", JSON, nullable=False),
)
series_blocks = Table(
    "series_blocks",
    metadata,
    Column("track", Integer, ForeignKey("tracks.id"), primary_key=True),
    Column("last_ns", BigInteger, primary_key=True),
    Column("first_ns", BigInteger, nullable=False),
    Column("count", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
)
alarms = Table(
    "alarms",
    metadata,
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
suggestions = Table(
    "suggestions",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("track", Integer, ForeignKey("tracks.id"), nullable=False),
    Column("time_ns", BigInteger, nullable=False),
    Column("content", JSON, nullable=False),
)
# What a channel has yet to hear, about an alarm or a suggestion. Its URL is a secret and stays in the plant file.
outbox = Table(
    "outbox",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("channel", Text, nullable=False),
    Column("alarm", Integer, ForeignKey("alarms.id")),
    Column("event", Text, nullable=False),
    Column("backlog", Boolean, nullable=False),
    Column("sent_ns", BigInteger),
    Column("attempts", Integer, nullable=False),
    Column("failure", Text),
    Column("suggestion", Integer, ForeignKey("suggestions.id", name="outbox_suggestion")),
    Index("outbox_unsent", "sent_ns", "channel"),
)
