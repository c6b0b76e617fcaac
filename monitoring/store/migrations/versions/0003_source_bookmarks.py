"""Let a source keep its place, such as the unfinished second at the end of a recording."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("sources", sa.Column("bookmark", sa.JSON))
