"""What the desk and the managers' lists need."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _merges()
    _extensions()
    _pending_totals()
    _tier_totals()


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
    op.create_table(
        "kept_apart",
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), primary_key=True),
        sa.Column("other_id", WHOLE, sa.ForeignKey("members.id"), primary_key=True),
    )


def _extensions() -> None:
    op.add_column("lots", sa.Column("origin_id", WHOLE))
    extended = sa.text("origin_id IS NOT NULL")
    op.create_index(
        "ix_lots_extended", "lots", ["origin_id"], sqlite_where=extended, postgresql_where=extended
    )


def _pending_totals() -> None:
    """The totals are folded in again, with this new key."""
    op.execute("DELETE FROM day_totals")
    op.execute("DELETE FROM lot_totals")
    op.add_column("lot_totals", sa.Column("free_by", WHOLE))
    pending = sa.text("free_by IS NOT NULL")
    op.create_index(
        "ix_lot_totals_pending",
        "lot_totals",
        ["free_by", "booked_on", "points"],
        sqlite_where=pending,
        postgresql_where=pending,
    )


def _tier_totals() -> None:
    tiers = ("old_tier", "new_tier")
    op.create_table(
        "tier_moves",
        sa.Column("id", WHOLE, primary_key=True),
        *(sa.Column(name, WHOLE, nullable=False) for name in ("member_id", "entries")),
        *(sa.Column(name, sa.Text, nullable=False) for name in tiers),
    )
    op.create_table(
        "tier_totals",
        *(sa.Column(name, sa.Text, primary_key=True) for name in ("booked_on", *tiers)),
        sa.Column("points", WHOLE, nullable=False),
    )
    op.execute(
        "INSERT INTO tier_totals (booked_on, old_tier, new_tier, points) "
        "SELECT booked_on, entries.tier, coalesce(current_tier, members.tier), sum(points) "
        "FROM entries JOIN members ON members.id = entries.member_id "
        "JOIN transactions ON transactions.transaction_id = entries.transaction_id "
        "WHERE entries.tier <> coalesce(current_tier, members.tier) GROUP BY 1, 2, 3"
    )
