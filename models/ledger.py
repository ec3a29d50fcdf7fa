"""Entries, reservations and holds.

These tables have no foreign key to a row that many members share, such as a partner or a rule
version: PostgreSQL would lock that row on every insert. Such rows are never deleted.
"""

from enum import StrEnum

from sqlalchemy import CheckConstraint, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Document, Serial, partial_index
from models.members import Member


class EntryType(StrEnum):
    REWARD = "ADHOC_REWARD"
    REDEEM = "ADHOC_REDEEM"
    VOID = "VOID"
    EXPIRY = "EXPIRY"
    OPENING_BALANCE = "OPENING_BALANCE"


class ReservationState(StrEnum):
    OPEN = "open"
    REDEEMED = "redeemed"
    CANCELLED = "cancelled"
    EXPIRED = "expired"


class Entry(Base):
    """One member's part in a transaction. Triggers refuse any update or deletion."""

    __tablename__ = "entries"
    __table_args__ = (
        CheckConstraint("points <> 0", name="moves_points"),
        CheckConstraint("balance_after >= 0", name="balance_not_negative"),
        Index(None, "member_id", "occurred_at", "id"),
        partial_index(
            "ix_entries_reference", "reference", "member_id", where="reference IS NOT NULL"
        ),
        partial_index(
            "ix_entries_import_key", "import_key", where="import_key IS NOT NULL", unique=True
        ),
        partial_index(
            "ix_entries_voided_once", "voids_id", where="voids_id IS NOT NULL", unique=True
        ),
    )

    id: Mapped[Serial]
    transaction_id: Mapped[str] = mapped_column(index=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"))
    sequence: Mapped[int]  # 1, 2, 3… for each member, in the order written
    type: Mapped[str]
    points: Mapped[int]
    balance_after: Mapped[int]
    occurred_at: Mapped[int] = mapped_column(index=True)  # an import may backdate it
    recorded_at: Mapped[int]

    actor: Mapped[str]
    partner_id: Mapped[int | None]
    business_unit: Mapped[str | None]
    channel: Mapped[str | None]
    reference: Mapped[str | None]
    import_key: Mapped[str | None]  # identifies an imported row that has no reference

    issuer_id: Mapped[str | None]
    reward_id: Mapped[str | None]
    message: Mapped[str | None]

    reservation_id: Mapped[int | None]
    redeemer_id: Mapped[str | None]
    redemption_id: Mapped[str | None]
    value_minor: Mapped[int | None]  # what was paid out; negative when a void takes it back
    currency: Mapped[str | None]

    voids_id: Mapped[int | None] = mapped_column(ForeignKey("entries.id"))

    member: Mapped[Member] = relationship(viewonly=True)


class Reservation(Base):
    __tablename__ = "reservations"
    __table_args__ = (
        CheckConstraint("points > 0", name="holds_points"),
        Index(None, "member_id", "created_at"),
        Index(None, "state", "id"),
        Index(None, "partner_id", "id"),
        partial_index("ix_reservations_open", "member_id", "expires_at", where="state = 'open'"),
    )

    id: Mapped[Serial]
    token: Mapped[str] = mapped_column(unique=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"))
    partner_id: Mapped[int]
    created_at: Mapped[int]
    expires_at: Mapped[int]

    business_unit: Mapped[str]
    merchant_id: Mapped[int]
    redeemer_id: Mapped[str]
    redemption_id: Mapped[str]
    category: Mapped[str]
    tier: Mapped[str]
    points: Mapped[int]
    value_minor: Mapped[int]
    currency: Mapped[str]
    rule_version_id: Mapped[int]
    catalogue_points: Mapped[int | None]
    catalogue: Mapped[Document | None]
    fulfilment_email_key: Mapped[str | None]

    # Stays "open" for a while after it lapses, so read it through state_at().
    state: Mapped[str]
    ended_at: Mapped[int | None]
    ended_by: Mapped[str | None]
    end_reason: Mapped[str | None]
    transaction_id: Mapped[str | None]
    reference: Mapped[str | None]
    voided_at: Mapped[int | None]

    member: Mapped[Member] = relationship(viewonly=True)
    holds: Mapped[list["Hold"]] = relationship(order_by="Hold.member_id", viewonly=True)

    def state_at(self, now: int) -> ReservationState:
        if self.state == ReservationState.OPEN and self.expires_at <= now:
            return ReservationState.EXPIRED
        return ReservationState(self.state)


class Hold(Base):
    """One contributor's part of a reservation."""

    __tablename__ = "holds"
    __table_args__ = (
        CheckConstraint("points > 0", name="holds_points"),
        Index(None, "member_id", "created_at", "reservation_id"),
        partial_index("ix_holds_open", "member_id", "held_until", where="held_until IS NOT NULL"),
    )

    reservation_id: Mapped[int] = mapped_column(ForeignKey("reservations.id"), primary_key=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), primary_key=True)
    points: Mapped[int]
    value_minor: Mapped[int]
    created_at: Mapped[int]
    held_until: Mapped[int | None]  # null once the reservation has ended

    member: Mapped[Member] = relationship(viewonly=True)
    reservation: Mapped[Reservation] = relationship(viewonly=True)
