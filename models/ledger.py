"""Transactions, their entries, the lots that they moved, and reservations with their holds.

These tables have no foreign key to a row that many members share, such as a partner or a rule
version: PostgreSQL would lock that row on every insert. Such rows are never deleted.
Days are YYYY-MM-DD, in the zone that the program had when the row was written.
"""

from enum import StrEnum

from sqlalchemy import JSON, CheckConstraint, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Document, Serial, partial_index
from models.members import Member

# Plain lots fall due in the order that they were earned. See `services.ledger.queues`.
PLAIN_LOT = "remaining > 0 AND last_day IS NULL AND arrived_on IS NULL"
DATED_LOT = "remaining > 0 AND (last_day IS NOT NULL OR arrived_on IS NOT NULL)"
_BY_AGE = ("earned_on", "earned_at", "id")

BY_STAFF = 0  # in place of a reservation's partner, whose ids start at 1


class TransactionType(StrEnum):
    REWARD = "ADHOC_REWARD"
    REDEEM = "ADHOC_REDEEM"
    VOID = "VOID"
    EXPIRY = "EXPIRY"
    OPENING_BALANCE = "OPENING_BALANCE"
    WRITE_OFF = "WRITE_OFF"
    PURCHASE = "PURCHASE"
    RETURN = "RETURN"
    TRANSFER = "TRANSFER"
    REPAYMENT = "REPAYMENT"  # of points that a return left owed
    EXTENSION = "EXTENSION"  # moves points to lots with a later last day
    MERGE = "MERGE"


_PUBLIC_TYPES: dict[str, str] = {
    TransactionType.WRITE_OFF: TransactionType.EXPIRY.value,
    TransactionType.REPAYMENT: TransactionType.RETURN.value,
    TransactionType.MERGE: TransactionType.TRANSFER.value,
}


def public_type(kind: str) -> str:
    """As partners and exports know it."""
    return _PUBLIC_TYPES.get(kind, kind)


class ReservationState(StrEnum):
    OPEN = "open"
    REDEEMED = "redeemed"
    CANCELLED = "cancelled"
    EXPIRED = "expired"


class Transaction(Base):
    """What happened, to whose account, and on which day's books. It never changes."""

    __tablename__ = "transactions"
    __table_args__ = (
        partial_index(
            "ix_transactions_reference",
            "reference_key",
            "member_id",
            where="reference_key IS NOT NULL",
        ),
        partial_index("ix_transactions_import_key", "import_key", where="import_key IS NOT NULL"),
        partial_index("ix_transactions_import", "import_id", "id", where="import_id IS NOT NULL"),
        partial_index(
            "ix_transactions_voided_once",
            "original_transaction_id",
            where="type = 'VOID'",
            unique=True,
        ),
    )

    id: Mapped[Serial]
    transaction_id: Mapped[str] = mapped_column(unique=True)
    type: Mapped[str]
    member_id: Mapped[int]  # the owner: of a household's redemption, the member who reserved it
    original_transaction_id: Mapped[str | None]  # what a void, a refund or a return undoes
    occurred_at: Mapped[int]  # an import may backdate it
    recorded_at: Mapped[int] = mapped_column(index=True)
    booked_on: Mapped[str]

    actor: Mapped[str]
    partner_id: Mapped[int | None]
    rep: Mapped[str | None]  # who gave these points by hand; a void keeps its original's
    business_unit: Mapped[str | None]
    channel: Mapped[str | None]
    reference: Mapped[str | None]
    reference_key: Mapped[str | None]  # without what cannot be seen, which old references may have
    import_id: Mapped[int | None]  # the import that made it or, on a void, that was undone
    import_key: Mapped[str | None]  # identifies an imported row that has no reference

    issuer_id: Mapped[str | None]
    reward_id: Mapped[str | None]
    message: Mapped[str | None]

    reservation_id: Mapped[int | None]
    redeemer_id: Mapped[str | None]
    redemption_id: Mapped[str | None]
    currency: Mapped[str | None]

    member: Mapped[Member] = relationship(
        primaryjoin="foreign(Transaction.member_id) == Member.id", viewonly=True
    )
    entries: Mapped[list["Entry"]] = relationship(order_by="Entry.member_id", viewonly=True)

    @property
    def points(self) -> int:
        return sum(entry.points for entry in self.entries)


class Entry(Base):
    """One member's part in a transaction. It never changes."""

    __tablename__ = "entries"
    __table_args__ = (
        CheckConstraint("balance_after >= 0", name="balance_not_negative"),
        Index(None, "member_id", "occurred_at", "id"),
    )

    id: Mapped[Serial]
    transaction_id: Mapped[str] = mapped_column(
        ForeignKey("transactions.transaction_id"), index=True
    )
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"))
    sequence: Mapped[int]  # 1, 2, 3… for each member, in the order written
    occurred_at: Mapped[int]  # the transaction's, so that one index gives a member's history
    points: Mapped[int]
    waived: Mapped[int]  # what an undo did not take, as it had expired; signed like the points
    restored: Mapped[int] = mapped_column(server_default="0")  # by a return, and part of `points`
    owed: Mapped[int] = mapped_column(server_default="0")  # what it adds to the member's debt
    forgiven: Mapped[int] = mapped_column(server_default="0")  # what a return could not take
    balance_after: Mapped[int]
    value_minor: Mapped[int | None]  # what was paid out; negative when a void takes it back
    tier: Mapped[str]
    lot_id: Mapped[int | None]  # the lot that a credit made

    transaction: Mapped[Transaction] = relationship(viewonly=True)
    member: Mapped[Member] = relationship(viewonly=True)


class Lot(Base):
    """Points that were earned together. Only its four counts, and `booked_on`, ever change."""

    __tablename__ = "lots"
    __table_args__ = (
        CheckConstraint("remaining >= 0 AND expired >= 0 AND undone >= 0", name="not_negative"),
        partial_index("ix_lots_plain", "member_id", *_BY_AGE, where=PLAIN_LOT),
        partial_index("ix_lots_dated", "member_id", "last_day", *_BY_AGE, where=DATED_LOT),
        partial_index(
            "ix_lots_pending", "member_id", "available_at", where="available_at IS NOT NULL"
        ),
        partial_index("ix_lots_pending_until", "available_at", where="available_at IS NOT NULL"),
        partial_index("ix_lots_owing", "member_id", where="owed > 0"),
        partial_index("ix_lots_extended", "origin_id", where="origin_id IS NOT NULL"),
    )

    # The member's id times 2**32, plus the lot's number: known before the row is written.
    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    member_id: Mapped[int]
    earned_at: Mapped[int]
    earned_on: Mapped[str]
    last_day: Mapped[str | None]  # its own, in place of the program's
    arrived_on: Mapped[str | None]  # set if it joined the account after its time
    available_at: Mapped[int | None]  # until then its points are pending
    points: Mapped[int]  # its credit's, even after a merge; 0 if it came from another lot
    origin_id: Mapped[int | None]  # if an extension made it, the lot that first had its points

    remaining: Mapped[int]
    expired: Mapped[int]  # or written off, and not yet counted by an undo
    undone: Mapped[int]  # by refunds, returns and a void of the credit
    owed: Mapped[int] = mapped_column(server_default="0")  # undone, and not yet made up for
    booked_on: Mapped[str]  # the latest day whose books put points in it


class Allocation(Base):
    """What a transaction did to the counts of one lot. It never changes."""

    __tablename__ = "allocations"
    __table_args__ = (
        partial_index("ix_allocations_made_up", "for_lot_id", where="for_lot_id IS NOT NULL"),
    )

    id: Mapped[Serial]
    transaction_id: Mapped[str] = mapped_column(
        ForeignKey("transactions.transaction_id"), index=True
    )
    member_id: Mapped[int]
    lot_id: Mapped[int] = mapped_column(ForeignKey("lots.id"))
    for_lot_id: Mapped[int | None]  # the undone lot whose spent points these make up for
    points: Mapped[int]  # negative when taken
    expired: Mapped[int]
    undone: Mapped[int]
    owed: Mapped[int] = mapped_column(server_default="0")

    lot: Mapped[Lot] = relationship(viewonly=True)


class Reminder(Base):
    """A member has been told of this last day."""

    __tablename__ = "reminders"

    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), primary_key=True)
    last_day: Mapped[str] = mapped_column(primary_key=True)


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
    partner_id: Mapped[int]  # or BY_STAFF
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
    lots: Mapped[list[list[int]] | None] = mapped_column(JSON(none_as_null=True))  # id and points

    member: Mapped[Member] = relationship(viewonly=True)
    reservation: Mapped[Reservation] = relationship(viewonly=True)
