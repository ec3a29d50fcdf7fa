"""The stored totals and the closed months must be what the ledger adds up to."""

from collections import Counter
from collections.abc import Iterator

from sqlalchemy import func, or_, select, union_all

from models.base import db
from models.books import ClosedMonth, DayTotal, LotTotal
from models.ledger import Entry, Transaction
from models.members import Member
from services.base import days
from services.base.database.statements import total
from services.ledger import tier_totals, totals
from services.program.current import current_program
from services.reports import billing, closing
from services.reports.books import Books
from services.reports.periods import Period
from services.reports.tables import Table

_FROM_THE_LEDGER_ALONE = {
    "issuers": billing.issuers,
    "redeemers": billing.redeemers,
    "manual-rewards": billing.manual_rewards,
}


def mismatches() -> Iterator[str]:
    mark, last = totals.unfolded()
    if mark > last:
        yield "The stored totals count transactions that the ledger does not have."
    for model, name in ((DayTotal, "day"), (LotTotal, "ageing")):
        for day in _wrong_days(model, mark):
            yield f"The stored {name} totals of {day} differ from the ledger."
    for day in _wrong_days_by_tier():
        yield f"The stored tier totals of {day} differ from the ledger and its members' tiers."
    books, previous = Books(current_program()), None
    for last_day in db.session.scalars(select(ClosedMonth.last_day).order_by(ClosedMonth.last_day)):
        period = Period.of_month(days.month_of(last_day))
        if previous and days.after(previous) != period.first:
            yield f"A closed month before {period.month} is missing."
        if fault := _fault_in(books, period, db.session.get_one(ClosedMonth, last_day)):
            yield f"The closed month {period.month} {fault}."
        previous = last_day
    yield from _booked_too_late()


def _wrong_days(model: totals.Totals, mark: int) -> list[str]:
    keys, sums = totals.KEYS[model], totals.SUMS[model]
    stored = select(*(getattr(model, n) for n in keys), *(-getattr(model, n) for n in sums))
    both = union_all(totals.from_ledger(model), stored).subquery()
    wrong = select(both.c.booked_on).group_by(*(both.c[name] for name in keys))
    wrong = wrong.having(or_(*(total(both.c[name]) != 0 for name in sums)))
    return sorted(set(db.session.scalars(wrong, totals.Run(0, mark)._asdict())))


def _wrong_days_by_tier() -> list[str]:
    now = func.coalesce(Member.current_tier, Member.tier)
    moved = (
        select(tier_totals.BOOKED_ON, Entry.tier.label("old_tier"), now.label("new_tier"))
        .add_columns(Entry.points)
        .join_from(Entry, Member)
        .where(Entry.tier != now)
    )
    gap: Counter[tuple[str, str]] = Counter()
    for source, sign in ((moved.subquery(), 1), (tier_totals.MOVED, -1)):
        for day, old, new, points in db.session.execute(tier_totals.by_day(source)):
            gap[day, old] -= sign * points
            gap[day, new] += sign * points
    return sorted({day for (day, _), points in gap.items() if points})


def _fault_in(books: Books, period: Period, closed: ClosedMonth) -> str | None:
    if closed.digest != closing.digest_of(closed.bases, closed.reports):
        return "has been altered"
    stated = closed.bases[max(closed.bases)]["points"]
    if (points := books.up_to(period.last)["points"]) != stated:
        return f"closed at {stated} points, but the ledger now has {points}"
    for name, make in _FROM_THE_LEDGER_ALONE.items():
        if (
            make(books, period).plain_rows()[1:]
            != Table.from_document(closed.reports[name]).plain_rows()[1:]
        ):
            return f"has a report, {name}, that the ledger no longer gives"
    return None


def _booked_too_late() -> Iterator[str]:
    its_month = select(func.coalesce(ClosedMonth.last_transaction, 0))
    its_month = its_month.where(ClosedMonth.last_day >= Transaction.booked_on)
    last_allowed = its_month.order_by(ClosedMonth.last_day).limit(1).scalar_subquery()
    late = select(Transaction.transaction_id, Transaction.booked_on)
    for transaction_id, day in db.session.execute(late.where(Transaction.id > last_allowed)):
        yield f"Transaction {transaction_id} was booked on {day}, after that month was closed."
