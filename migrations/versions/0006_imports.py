"""How each list was read, and what undoing one left."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("imports", sa.Column("layout_key", sa.Text))
    op.add_column("imports", sa.Column("reading", sa.JSON))
    op.add_column("imports", sa.Column("tallies", sa.JSON))
    op.add_column("imports", sa.Column("undo_user_id", WHOLE))
    op.add_column("imports", sa.Column("undone_at", WHOLE))
    op.create_table(
        "import_undone",
        sa.Column("transaction_id", sa.Text, primary_key=True),
        sa.Column("import_id", WHOLE, sa.ForeignKey("imports.id"), nullable=False),
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), nullable=False),
        sa.Column("points", WHOLE, nullable=False),
        sa.Column("points_left", WHOLE, nullable=False),
    )
    op.create_table(
        "import_corrections",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("import_id", WHOLE, sa.ForeignKey("imports.id"), nullable=False),
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), nullable=False),
        sa.Column("row_key", sa.Text, nullable=False),
        sa.Column(
            "undone_id", sa.Text, sa.ForeignKey("import_undone.transaction_id"), nullable=False
        ),
        sa.Column("points", WHOLE, nullable=False),
    )
    for table in ("import_undone", "import_corrections"):
        for column in ("import_id", "member_id"):
            op.create_index(f"ix_{table}_{column}", table, [column])
