"""Purchases and returns."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _add_purchases()


def _add_purchases() -> None:
    def start() -> list[sa.Column]:
        transaction = sa.ForeignKey("transactions.transaction_id")
        return [
            sa.Column("id", WHOLE, primary_key=True),
            sa.Column("transaction_id", sa.Text, transaction, nullable=False, unique=True),
            sa.Column("answer", sa.Text, nullable=False),
        ]

    op.create_table(
        "purchases",
        *start(),
        sa.Column("receipt_key", sa.Text, unique=True),
        *(sa.Column(name, WHOLE, nullable=False) for name in ("member_id", "occurred_at")),
        *(sa.Column(name, WHOLE, nullable=False) for name in ("kept_points", "counted_minor")),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("currency", "sale")),
        *(sa.Column(name, sa.Text) for name in ("paid_by", "kept", "counted_rest")),
    )
    op.create_index("ix_purchases_member_id_occurred_at", "purchases", ["member_id", "occurred_at"])
    paid = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("paid_by IS NOT NULL"))
    op.create_index("ix_purchases_paid_by", "purchases", ["paid_by"], unique=True, **paid)
    op.create_table(
        "returns",
        *start(),
        sa.Column(
            "purchase_id", sa.Text, sa.ForeignKey("purchases.transaction_id"), nullable=False
        ),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("reference", "contents")),
        sa.UniqueConstraint("purchase_id", "reference"),
    )
    op.create_table(
        "awards",
        *(
            sa.Column(name, WHOLE, primary_key=True)
            for name in ("member_id", "rule_id", "occurred_at")
        ),
        sa.Column("purchase_id", sa.Text, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tier_sweeps",
        sa.Column("settings_digest", sa.Text, primary_key=True),
        sa.Column("after_member", WHOLE),
    )
