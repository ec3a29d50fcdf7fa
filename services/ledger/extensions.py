"""Giving a member's points a later last day. It is no activity, and moves no balance."""

from typing import NamedTuple

from models.ledger import TransactionType
from services.base import days
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.days import Day
from services.base.refusals import Reason, Refusal, invalid
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.lifetimes import Lifetime
from services.program.current import Program

_MOST_YEARS = 10  # anything further off is a mistyped year


class Extended(NamedTuple):
    transaction_id: str
    points: int


def check(program: Program, member_id: int, due: Day, until: Day, actor: Actor) -> Extended:
    account = accounts.read_all([member_id])[member_id]
    return _add(Journal(program, actor), account, due, until, None)


@transactional
def extend(
    program: Program, member_id: int, due: Day, until: Day, actor: Actor, channel: str | None = None
) -> Extended:
    """Every point whose last day is `due`, pending and overdue ones too.

    Held points keep their day, as a hold covers the very lots that it was made on.
    """
    account = accounts.lock(member_id)
    journal = Journal(program, actor)
    extended = _add(journal, account, due, until, channel)
    journal.write()
    return extended


def _add(journal: Journal, account: Account, due: Day, until: Day, channel: str | None) -> Extended:
    write, purse = journal.program.formats, journal.purses.of(account)
    if account.is_closed:
        raise Refusal(Reason.ACCOUNT_NOT_ACTIVE, "The account is closed.")
    _require_later(journal, purse.lifetime, due, until)
    accounts.load_standing([account], journal.now)
    journal.purses.read_all([account])
    lots = purse.due_on(due)
    pieces = [(lot.id, purse.unheld(lot)) for lot in lots if purse.unheld(lot)]
    points = sum(each for _, each in pieces)
    if not points:
        why = f"The member has no points with the last day {write.day(due)} now."
        if lots:
            why = "All of these points are on hold. Release the hold first, or let it complete."
        raise Refusal(Reason.INSUFFICIENT_FUNDS, why)
    said = f"{write.points(points)}, from {write.day(due)} to {write.day(until)}"
    posting = journal.begin(TransactionType.EXTENSION, account, channel=channel, message=said)
    posting.extend(account, pieces, until)
    return Extended(posting.id, points)


def _require_later(journal: Journal, lifetime: Lifetime, due: Day, until: Day) -> None:
    write = journal.program.formats
    if until <= due:
        raise invalid("until", f"Choose a day after {write.day(due)}.")
    if until < journal.today:
        raise invalid("until", "That day has passed.")
    if until > days.months_after(journal.today, 12 * _MOST_YEARS):
        raise invalid("until", f"Choose a day within {_MOST_YEARS} years.")
    if until > lifetime.limit:
        raise invalid(
            "until",
            f"Through inactivity, none of this member's points last past "
            f"{write.day(lifetime.limit)}. A purchase, reward or redemption moves that day.",
        )
