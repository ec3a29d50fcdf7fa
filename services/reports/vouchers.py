"""The vouchers that were still to be used at the end of a day."""

from datetime import date

from sqlalchemy import or_, select
from sqlalchemy.orm import aliased

from models.base import db
from models.ledger import Transaction, TransactionType
from models.vouchers import Voucher, VoucherUse
from services.base import calendar, clock
from services.base.database.statements import constant, total
from services.base.days import Day
from services.program.current import Program

LINE = "Unused vouchers"


def unused_at_end_of(program: Program, day: Day) -> tuple[int, dict[str, int]]:
    """The points that they cost, and their own value in minor units by currency."""
    last = min(calendar.end_of(date.fromisoformat(day), program.zone) - 1, clock.now())
    void = aliased(Transaction)
    cancelled = select(void.id).where(
        void.original_transaction_id == Voucher.transaction_id,
        void.type == constant(TransactionType.VOID),
        void.booked_on <= day,
    )
    used = select(VoucherUse.id).where(
        VoucherUse.voucher_id == Voucher.id,
        VoucherUse.used_at <= last,
        or_(VoucherUse.restored_at.is_(None), VoucherUse.restored_at > last),
    )
    query = (
        select(Voucher.currency, total(Voucher.points), total(Voucher.value_minor))
        .join_from(Voucher, Transaction)
        .where(Voucher.expires_at > last, Transaction.booked_on <= day)
        .where(~cancelled.exists(), ~used.exists())
        .group_by(Voucher.currency)
    )
    rows = db.session.execute(query).all()
    return sum(row[1] for row in rows), {row[0]: row[2] for row in rows}
