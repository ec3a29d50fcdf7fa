"""Vouchers."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    def required(kind: sa.types.TypeEngine, *names: str) -> list[sa.Column]:
        return [sa.Column(name, kind, nullable=False) for name in names]

    transaction = sa.ForeignKey("transactions.transaction_id")
    op.create_table(
        "vouchers",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("code", sa.Text, nullable=False, unique=True),
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), nullable=False),
        sa.Column("transaction_id", sa.Text, transaction, nullable=False, unique=True),
        sa.Column("is_automatic", sa.Boolean, nullable=False),
        *required(WHOLE, "issued_at", "expires_at", "points", "value_minor"),
        *required(sa.Text(), "definition_id", "name", "redeemer_id", "business_unit"),
        *required(sa.Text(), "currency", "state"),
    )
    op.create_index("ix_vouchers_member_id_issued_at", "vouchers", ["member_id", "issued_at"])
    op.create_index("ix_vouchers_expires_at", "vouchers", ["expires_at"])
    op.create_table(
        "voucher_uses",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("voucher_id", WHOLE, sa.ForeignKey("vouchers.id"), nullable=False),
        *required(WHOLE, "partner_id", "used_at"),
        *required(sa.Text(), "actor", "reference"),
        sa.Column("store", sa.Text),
        sa.Column("restored_at", WHOLE),
    )
    op.create_index("ix_voucher_uses_voucher_id", "voucher_uses", ["voucher_id"])
    stands = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("restored_at IS NULL"))
    op.create_index("ix_voucher_uses_once", "voucher_uses", ["voucher_id"], unique=True, **stands)
