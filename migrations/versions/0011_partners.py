"""The grant to manage members, and the bounds of the days that partners have read."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column(
        "partners",
        sa.Column("manage_members", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    op.create_table(
        "midnights",
        sa.Column("day", sa.Text, primary_key=True),
        sa.Column("starts_at", WHOLE, nullable=False),
    )
