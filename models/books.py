"""Sums of the ledger by booked day, which reports read in its place, and the closed months."""

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base, Document, Serial, partial_index


class DayTotal(Base):
    """Entries that are alike, added up."""

    __tablename__ = "day_totals"

    id: Mapped[Serial]
    # The last transaction that had been folded in when this row was written.
    folded_through: Mapped[int] = mapped_column(index=True)

    booked_on: Mapped[str] = mapped_column(index=True)
    type: Mapped[str]
    voided_type: Mapped[str | None]
    sign: Mapped[int]  # -1 for what took points, else 1
    business_unit: Mapped[str | None]
    issuer_id: Mapped[str | None]
    reward_id: Mapped[str | None]
    redeemer_id: Mapped[str | None]
    currency: Mapped[str | None]
    rep: Mapped[str | None]
    tier: Mapped[str]

    transactions: Mapped[int]
    points: Mapped[int]
    waived: Mapped[int]
    restored: Mapped[int]
    owed: Mapped[int]
    forgiven: Mapped[int]
    value_minor: Mapped[int]


class LotTotal(Base):
    """What a day added to, or took from, the lots of one age."""

    __tablename__ = "lot_totals"
    __table_args__ = (
        partial_index(
            "ix_lot_totals_pending", "free_by", "booked_on", "points", where="free_by IS NOT NULL"
        ),
    )

    id: Mapped[Serial]
    folded_through: Mapped[int]

    booked_on: Mapped[str] = mapped_column(index=True)
    earned_in: Mapped[str]  # YYYY-MM
    lasts_into: Mapped[str | None]  # the month of the lots' own last day
    free_by: Mapped[int | None]  # if they may be pending: when that ends, up to a quarter hour

    points: Mapped[int]


class TierMove(Base):
    """A member's change of tier, until it is folded into the tier totals."""

    __tablename__ = "tier_moves"

    id: Mapped[Serial]
    member_id: Mapped[int]
    entries: Mapped[int]  # how many they had then
    old_tier: Mapped[str]
    new_tier: Mapped[str]


class TierTotal(Base):
    """The points of a day whose members have since gone from one tier to another."""

    __tablename__ = "tier_totals"

    booked_on: Mapped[str] = mapped_column(primary_key=True)
    old_tier: Mapped[str] = mapped_column(primary_key=True)
    new_tier: Mapped[str] = mapped_column(primary_key=True)

    points: Mapped[int]


class ClosedMonth(Base):
    """A month's books, as they were closed. Earlier months with no row had nothing in them."""

    __tablename__ = "closed_months"
    __table_args__ = ({"sqlite_with_rowid": False},)  # a rowid is a key that REPLACE could clash on

    last_day: Mapped[str] = mapped_column(primary_key=True)
    closed_at: Mapped[int]
    actor: Mapped[str]
    # Nothing later is booked in the month. The key also makes a restore load the ledger first.
    last_transaction: Mapped[int | None] = mapped_column(ForeignKey("transactions.id"))
    bases: Mapped[Document]  # from which day: how a period that ends then is valued and named
    reports: Mapped[Document]  # the month's own, by name
    digest: Mapped[str]
