"""What the desk and the managers' lists need."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _merges()
    _extensions()


def _merges() -> None:
    op.add_column("members", sa.Column("merged_into_id", WHOLE))
    op.add_column("members", sa.Column("merged_lots_after", WHOLE))
    op.add_column(
        "members", sa.Column("has_merged", sa.Boolean, nullable=False, server_default=sa.false())
    )
    merged = sa.text("merged_into_id IS NOT NULL")
    op.create_index(
        "ix_members_merged",
        "members",
        ["merged_into_id"],
        sqlite_where=merged,
        postgresql_where=merged,
    )


def _extensions() -> None:
    op.add_column("lots", sa.Column("origin_id", WHOLE))
    extended = sa.text("origin_id IS NOT NULL")
    op.create_index(
        "ix_lots_extended", "lots", ["origin_id"], sqlite_where=extended, postgresql_where=extended
    )
