"""A rule lock's promised end, proposed changes to the program, and more kinds of staff act."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("rules", sa.Column("lock_promised_until", WHOLE))
    op.execute("UPDATE rules SET lock_promised_until = locked_until")
    op.create_table(
        "program_proposals",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("created_at", WHOLE, nullable=False),
        sa.Column("author_id", WHOLE, nullable=False),
        sa.Column("edit", sa.JSON, nullable=False),
        sa.Column("changes", sa.JSON, nullable=False),
        sa.Column("decided_by_id", WHOLE),
        sa.Column("decided_at", WHOLE),
        sa.Column("decision_note", sa.Text),
        sa.ForeignKeyConstraint(["author_id"], ["users.id"]),
        sa.ForeignKeyConstraint(["decided_by_id"], ["users.id"]),
    )
