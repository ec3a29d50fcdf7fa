"""Vouchers, and each time that a till took one."""

from enum import StrEnum

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Serial, partial_index
from models.members import Member


class VoucherStatus(StrEnum):
    AVAILABLE = "AVAILABLE"
    REDEEMED = "REDEEMED"
    EXPIRED = "EXPIRED"  # by the clock, so it is never stored
    CANCELLED = "CANCELLED"


class Voucher(Base):
    """It keeps the terms that it was bought on. Only its state changes."""

    __tablename__ = "vouchers"
    __table_args__ = (Index(None, "member_id", "issued_at"),)

    id: Mapped[Serial]
    code: Mapped[str] = mapped_column(unique=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"))
    transaction_id: Mapped[str] = mapped_column(
        ForeignKey("transactions.transaction_id"), unique=True
    )
    issued_at: Mapped[int]
    expires_at: Mapped[int] = mapped_column(index=True)
    is_automatic: Mapped[bool]

    definition_id: Mapped[str]
    name: Mapped[str]
    redeemer_id: Mapped[str]
    business_unit: Mapped[str]
    points: Mapped[int]
    value_minor: Mapped[int]
    currency: Mapped[str]

    state: Mapped[str]  # read it through status_at()

    member: Mapped[Member] = relationship(viewonly=True)
    uses: Mapped[list["VoucherUse"]] = relationship(order_by="VoucherUse.id", viewonly=True)

    def status_at(self, now: int) -> VoucherStatus:
        if self.state == VoucherStatus.AVAILABLE and self.expires_at <= now:
            return VoucherStatus.EXPIRED
        return VoucherStatus(self.state)


class VoucherUse(Base):
    __tablename__ = "voucher_uses"
    __table_args__ = (
        partial_index(
            "ix_voucher_uses_once", "voucher_id", where="restored_at IS NULL", unique=True
        ),
    )

    id: Mapped[Serial]
    voucher_id: Mapped[int] = mapped_column(ForeignKey("vouchers.id"), index=True)
    partner_id: Mapped[int]
    actor: Mapped[str]
    store: Mapped[str | None]
    reference: Mapped[str]
    used_at: Mapped[int]
    restored_at: Mapped[int | None]
