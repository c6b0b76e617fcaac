"""Give alarms a life cycle, keep operators' actions and the job's health, and store messages before they are sent."""

import time

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    # SQLite changes a table by copying it, which it refuses while rows of another point at it.
    op.execute("CREATE TABLE outbox_before AS SELECT * FROM outbox")
    op.drop_table("outbox")
    op.add_column("alarms", sa.Column("monitor", sa.Text))
    op.add_column("alarms", sa.Column("kind", sa.Text))
    op.add_column("alarms", sa.Column("current", sa.Boolean))
    op.add_column("alarms", sa.Column("recorded_ns", sa.BigInteger))
    op.execute(
        "UPDATE alarms SET monitor = (SELECT monitor FROM tracks WHERE id = alarms.track),"
        ' "current" = (SELECT "current" FROM tracks WHERE id = alarms.track),'
        " kind = CASE WHEN substr(name, 1, 12) = 'data quality' THEN 'data' ELSE 'process' END, "
        f"recorded_ns = {time.time_ns()}"
    )
    with op.batch_alter_table("alarms") as table:
        table.alter_column("track", existing_type=sa.Integer, nullable=True)
        for name in ("monitor", "kind", "current", "recorded_ns"):
            table.alter_column(name, nullable=False)
        table.add_column(sa.Column("acknowledged_ns", sa.BigInteger))
        table.add_column(sa.Column("repeats", sa.Integer, nullable=False, server_default="0"))
    op.create_index("alarms_by_time", "alarms", ["raised_ns"])
    op.create_index("alarms_by_name", "alarms", ["monitor", "name", "raised_ns"])
    op.create_index("alarms_active", "alarms", ["cleared_ns"])
    op.create_index("alarms_unacknowledged", "alarms", ["acknowledged_ns"])
    op.add_column("suggestions", sa.Column("status", sa.Text, nullable=False, server_default="open"))
    op.create_table(
        "shelves",
        sa.Column("monitor", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("until_ns", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "actions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("time_ns", sa.BigInteger, nullable=False),
        sa.Column("who", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("comment", sa.Text, nullable=False),
        sa.Column("alarm", sa.Integer, sa.ForeignKey("alarms.id"), index=True),
        sa.Column("suggestion", sa.Integer, sa.ForeignKey("suggestions.id"), index=True),
        sa.Column("until_ns", sa.BigInteger),
    )
    op.create_table("health", sa.Column("part", sa.Text, primary_key=True), sa.Column("state", sa.JSON, nullable=False))
    op.create_table(
        "messages",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("content", sa.JSON, nullable=False),
        sa.Column("composed_ns", sa.BigInteger, nullable=False),
        sa.Column("due_ns", sa.BigInteger, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("failure", sa.Text),
        sa.Column("sent_ns", sa.BigInteger),
        sa.Index("messages_unsent", "sent_ns", "channel"),
        sa.Index("messages_by_time", "channel", "composed_ns"),
    )
    op.create_table(
        "outbox",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("alarm", sa.Integer, sa.ForeignKey("alarms.id"), index=True),
        sa.Column("suggestion", sa.Integer, sa.ForeignKey("suggestions.id")),
        sa.Column("event", sa.Text, nullable=False),
        sa.Column("backlog", sa.Boolean, nullable=False),
        sa.Column("closed_ns", sa.BigInteger),
        sa.Column("message", sa.Text, sa.ForeignKey("messages.id"), index=True),
        sa.Index("outbox_open", "closed_ns", "channel"),
    )
    op.execute(
        "INSERT INTO outbox (id, channel, alarm, suggestion, event, backlog, closed_ns)"
        " SELECT id, channel, alarm, suggestion, event, backlog, sent_ns FROM outbox_before"
    )
    op.drop_table("outbox_before")
