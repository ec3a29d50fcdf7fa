"""Purchases and returns, with what is needed to work their points out again.

The JSON is text, as the tills' statements write it themselves. `services.earning.records` has its
shapes.
"""

from sqlalchemy import ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base, Serial, partial_index


class Purchase(Base):
    __tablename__ = "purchases"
    __table_args__ = (
        Index(None, "member_id", "occurred_at"),
        partial_index("ix_purchases_paid_by", "paid_by", where="paid_by IS NOT NULL", unique=True),
    )

    id: Mapped[Serial]
    transaction_id: Mapped[str] = mapped_column(
        ForeignKey("transactions.transaction_id"), unique=True
    )
    member_id: Mapped[int]
    receipt_key: Mapped[str | None] = mapped_column(unique=True)  # freed if its import is undone
    occurred_at: Mapped[int]
    currency: Mapped[str]
    paid_by: Mapped[str | None]  # the redemption that paid for part of it
    sale: Mapped[str]  # the basket, the facts, and what each rule gave
    answer: Mapped[str]  # for a repeat

    # What returns have left of it.
    kept: Mapped[str | None]  # null while that is everything
    kept_points: Mapped[int]
    counted_minor: Mapped[int]  # towards tiers, rounded down
    counted_rest: Mapped[str | None]  # the fraction of a minor unit that was rounded off


class Return(Base):
    __tablename__ = "returns"
    __table_args__ = (UniqueConstraint("purchase_id", "reference"),)

    id: Mapped[Serial]
    transaction_id: Mapped[str] = mapped_column(
        ForeignKey("transactions.transaction_id"), unique=True
    )
    purchase_id: Mapped[str] = mapped_column(ForeignKey("purchases.transaction_id"))
    reference: Mapped[str]
    contents: Mapped[str]  # what came back, and what each rule took
    answer: Mapped[str]


class Award(Base):
    """A rule pays on a purchase, and so counts against the rule's `times`."""

    __tablename__ = "awards"
    __table_args__ = ({"sqlite_with_rowid": False},)

    member_id: Mapped[int] = mapped_column(primary_key=True)
    rule_id: Mapped[int] = mapped_column(primary_key=True)
    occurred_at: Mapped[int] = mapped_column(primary_key=True)
    purchase_id: Mapped[str] = mapped_column(primary_key=True)


class TierSweep(Base):
    """How far the members' tiers have been worked out under the present settings."""

    __tablename__ = "tier_sweeps"

    settings_digest: Mapped[str] = mapped_column(primary_key=True)
    after_member: Mapped[int | None]  # null once it is done
