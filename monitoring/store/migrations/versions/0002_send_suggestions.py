"""Let an outbox entry be about a suggestion in place of an alarm."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    with op.batch_alter_table("outbox") as table:
        table.alter_column("alarm", existing_type=sa.Integer, nullable=True)
        table.add_column(sa.Column("suggestion", sa.Integer, sa.ForeignKey("suggestions.id", name="outbox_suggestion")))
