"""Earning rules, and their versions."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "earning_rules",
        sa.Column("id", WHOLE, autoincrement=False, primary_key=True),
        sa.Column("created_at", WHOLE, nullable=False),
        sa.Column("created_by_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("locked_by_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("locked_at", WHOLE),
        sa.Column("locked_until", WHOLE),
        sa.Column("lock_promised_until", WHOLE),
    )
    op.create_table(
        "earning_rule_versions",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("rule_id", WHOLE, sa.ForeignKey("earning_rules.id"), nullable=False),
        sa.Column("number", WHOLE, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("created_at", WHOLE, nullable=False),
        sa.Column("author_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("scheduled_for", WHOLE),
        sa.Column("updated_at", WHOLE, nullable=False),
        sa.Column("decided_by_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("decided_at", WHOLE),
        sa.Column("decision_note", sa.Text),
        sa.Column("terms", sa.JSON, nullable=False),
        sa.Column("accepted_at", WHOLE),
        sa.UniqueConstraint("rule_id", "number"),
    )
    proposed = sa.text("state = 'proposed'")
    op.create_index(
        "ix_earning_rule_versions_one_proposal",
        "earning_rule_versions",
        ["rule_id"],
        unique=True,
        sqlite_where=proposed,
        postgresql_where=proposed,
    )
