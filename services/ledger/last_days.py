"""What expires when, for one member. It reads only as far as the days that it shows."""

from collections import Counter

from sqlalchemy import bindparam, literal_column, select

from models.ledger import Lot
from services.base.database.statements import Statement, total
from services.base.days import NEVER, Day
from services.ledger.accounts import Account
from services.ledger.lifetimes import Lifetime
from services.ledger.lots import IS_DATED, IS_PLAIN
from services.program.current import Program

MOST = 12

_PAGE = 50
_THEIRS = Lot.member_id == bindparam("member")
_DATES = (Lot.earned_on, Lot.last_day, Lot.arrived_on)
_DATED = Statement(select(*_DATES, total(Lot.remaining)).where(_THEIRS, IS_DATED).group_by(*_DATES))
_PLAIN = Statement(
    select(Lot.earned_on, total(Lot.remaining))
    .where(_THEIRS, IS_PLAIN, Lot.earned_on > bindparam("after"))
    .group_by(Lot.earned_on)
    .order_by(Lot.earned_on)
    .limit(literal_column(str(_PAGE)))
)


def upcoming(program: Program, account: Account) -> list[tuple[Day, int]]:
    """The next last days and their points, held and overdue ones too."""
    if not account.balance:
        return []
    expiry = program.settings.expiry
    lifetime, by_day = Lifetime(expiry, account), Counter[Day]()
    for *dates, points in _DATED.rows(member=account.id):
        by_day[lifetime.last_day(*dates)] += points
    after, plain_days = "", set[Day]()
    while (expiry.after_months or expiry.inactive_months) and len(plain_days) <= MOST:
        page = _PLAIN.rows(member=account.id, after=after)
        for after, points in page:
            plain_days.add(day := lifetime.last_day(after))
            by_day[day] += points
        if len(page) < _PAGE:
            break
    return sorted(each for each in by_day.items() if each[0] != NEVER)[:MOST]
