"""The vouchers that were still to be used at the end of a day."""

from datetime import date
from typing import Any

from sqlalchemy import Dialect, Text, bindparam, or_, select
from sqlalchemy.orm import aliased

from models.base import WHOLE
from models.ledger import Transaction, TransactionType
from models.vouchers import Voucher, VoucherUse
from services.base import calendar, clock
from services.base.database.statements import Statement, constant, total
from services.base.days import Day
from services.program.current import Program

LINE = "Unused vouchers"


def _unused(_dialect: Dialect) -> Any:
    day, last = bindparam("day", type_=Text), bindparam("last", type_=WHOLE)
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
    return (
        select(Voucher.currency, total(Voucher.points), total(Voucher.value_minor))
        .join_from(Voucher, Transaction)
        .where(Voucher.expires_at > last, Transaction.booked_on <= day)
        .where(~cancelled.exists(), ~used.exists())
        .group_by(Voucher.currency)
    )


_UNUSED = Statement(_unused)


def unused_at_end_of(program: Program, day: Day) -> tuple[int, dict[str, int]]:
    """The points that they cost, and their own value in minor units by currency."""
    last = min(calendar.end_of(date.fromisoformat(day), program.zone) - 1, clock.now())
    rows = _UNUSED.rows(day=day, last=last)
    return sum(row[1] for row in rows), {row[0]: row[2] for row in rows}
