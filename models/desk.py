from enum import StrEnum

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Document, Serial, partial_index
from models.members import Member
from models.staff import User


class AdjustmentKind(StrEnum):
    REWARD = "reward"
    VOID = "void"
    IMPORT = "import"
    UNDO_IMPORT = "undo_import"
    JOIN = "household_join"
    PLACE = "household_role"
    LEAVE = "household_leave"
    CLOSE = "closing"
    MERGE = "merge"
    TIER = "tier_change"
    VOUCHER = "voucher"
    CANCEL_VOUCHER = "cancel_voucher"
    PURCHASE = "purchase"
    RETURN = "return"
    TRANSFER = "transfer"
    REDEMPTION = "redemption"
    EXTENSION = "extension"


class AdjustmentState(StrEnum):
    PENDING = "pending"
    DONE = "done"
    REJECTED = "rejected"
    WITHDRAWN = "withdrawn"


class Adjustment(Base):
    """What staff did to points, or asked to do, under their limits."""

    __tablename__ = "adjustments"
    __table_args__ = (
        Index(None, "charged_to_id", "decided_at"),
        partial_index("ix_adjustments_pending", "id", where="state = 'pending'"),
    )

    id: Mapped[Serial]
    request_key: Mapped[str] = mapped_column(unique=True)  # makes a resent form harmless
    kind: Mapped[str]
    state: Mapped[str]
    created_at: Mapped[int]
    requested_by_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    member_id: Mapped[int | None] = mapped_column(ForeignKey("members.id"), index=True)
    other_member_id: Mapped[int | None]  # such as the one whose household the member joins

    points: Mapped[int]  # signed, unless it adds up both signs, as an import does
    largest: Mapped[int]  # the biggest single movement, for the per-reward limit
    moved: Mapped[int] = mapped_column(default=0, server_default="0")  # put in other hands
    gains: Mapped[Document | None]  # who gained those, and from where
    business_unit: Mapped[str | None]
    issuer_id: Mapped[str | None]
    reward_id: Mapped[str | None]
    target: Mapped[str | None]  # what its kind needs, such as the transaction to void
    contents: Mapped[Document | None]  # the rest of that, such as a receipt's lines
    summary: Mapped[str | None]  # those in words, for whoever approves or reviews it
    note: Mapped[str | None]

    decided_at: Mapped[int | None]
    decided_by_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    decision_note: Mapped[str | None]
    charged_to_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    charged: Mapped[int] = mapped_column(default=0, server_default="0")  # less what was undone
    time_zone: Mapped[str | None]  # whose day it was charged to
    transaction_id: Mapped[str | None] = mapped_column(index=True)

    member: Mapped[Member | None] = relationship(viewonly=True)
    other_member: Mapped[Member | None] = relationship(
        primaryjoin="foreign(Adjustment.other_member_id) == Member.id", viewonly=True
    )
    requested_by: Mapped[User] = relationship(foreign_keys=[requested_by_id], viewonly=True)
    decided_by: Mapped[User | None] = relationship(foreign_keys=[decided_by_id], viewonly=True)
