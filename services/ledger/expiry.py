"""Taking the points that are past their last day, and reminding members beforehand."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, SQLColumnExpression, TextClause, delete, func, or_, select

from models.audit import Action
from models.base import db
from models.events import EventType
from models.ledger import Lot, Reminder, TransactionType
from models.members import ActivityKind, Member
from services.base import audit, clock, days
from services.base.actors import SYSTEM, Actor
from services.base.database.paging import in_batches
from services.base.database.statements import Statement, among, insert_row
from services.base.database.transactions import transactional
from services.base.days import Day
from services.base.progress import Steps
from services.events import activity
from services.events.outbox import Outbox
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.lots import Purses
from services.ledger.purses import Pieces
from services.ledger.queues import IS_DATED, IS_PLAIN
from services.program.current import Program, current_program
from services.program.settings import Expiry

_BATCH = 100
_REMINDED = Statement(
    lambda sql: select(Reminder.member_id, Reminder.last_day).where(
        among(sql, Reminder.member_id, "ids")
    )
)
_REMEMBER = Statement(insert_row(Reminder))


@dataclass
class Expired:
    points: int = 0
    members: int = 0

    def count(self, pieces: Pieces) -> None:
        self.points += sum(points for _, points in pieces)
        self.members += 1


def expire_due(actor: Actor) -> Expired:
    """In small transactions, so that tills keep working."""
    program, done = current_program(), Expired()
    expiry, today = program.settings.expiry, days.of(clock.now(), program.zone)
    for batch, purses in _with_points_due(expiry, days.before(today)):
        if due := [account.id for account, _ in _overdue(batch, purses, today)]:
            for pieces in _expire(due, actor):
                done.count(pieces)
    if expiry.remind_days:
        for batch, purses in _with_points_due(expiry, days.after(today, expiry.remind_days)):
            if untold := {account.id for account, *_ in _untold(expiry, batch, purses, today)}:
                _remind(untold)
    return done


def preview(program: Program, wanted: Expiry) -> Steps[Expired]:
    """What would expire now, under these settings."""
    due, last_id = Expired(), db.session.scalar(select(func.max(Member.id))) or 1
    today = days.of(clock.now(), program.zone)
    for batch, purses in _with_points_due(wanted, days.before(today)):
        yield min(batch[0].id / last_id, 1)
        for _, pieces in _overdue(batch, purses, today):
            due.count(pieces)
    return due


def _with_points_due(expiry: Expiry, by: Day) -> Iterator[tuple[list[Account], Purses]]:
    """Batches that have every member with a last day up to `by`, and a few others. Not locked."""

    def earliest(day: SQLColumnExpression[Any], which: TextClause) -> ColumnElement[str]:
        return select(func.min(day)).where(Lot.member_id == Member.id, which).scalar_subquery()

    def horizon(months: int) -> Day:  # generous, as a month's last days can fall due together
        return days.after(days.months_after(by, -months), 3)

    reasons, kinds = [earliest(Lot.last_day, IS_DATED) <= by], (IS_PLAIN, IS_DATED)
    if months := expiry.after_months:
        reasons += [earliest(Lot.earned_on, which) <= horizon(months) for which in kinds]
    if months := expiry.inactive_months:
        arrival = func.coalesce(Lot.arrived_on, Lot.earned_on)
        reasons.append(Member.active_on <= horizon(months))
        reasons += [
            Member.lapsed_on.is_not(None) & (earliest(arrival, which) <= Member.lapsed_on)
            for which in kinds
        ]
    if len(reasons) == 1 and not db.session.scalar(select(Lot.id).where(IS_DATED).limit(1)):
        return
    query = select(Member.id).where(Member.balance > 0, or_(*reasons))
    for rows in in_batches(query, Member.id, _BATCH):
        batch = list(accounts.read_all([row.id for row in rows]).values())
        now = clock.now()
        yield batch, _read(batch, Purses(expiry, now), now)


def _read(batch: Sequence[Account], purses: Purses, now: int) -> Purses:
    accounts.load_standing(batch, now)
    purses.read_all(batch)
    return purses


def _overdue(
    batch: Sequence[Account], purses: Purses, today: Day
) -> Iterator[tuple[Account, Pieces]]:
    """Points that a hold covers are spared until it ends."""
    for account in batch:
        if pieces := purses.of(account).not_held(due_before=today):
            yield account, pieces


@transactional
def _expire(member_ids: list[int], actor: Actor) -> list[Pieces]:
    program = current_program()  # so that switching expiry off stops a run that is under way
    batch = list(accounts.lock_all(member_ids).values())
    journal, taken = Journal(program, actor), []
    for account, pieces in _overdue(
        batch, _read(batch, journal.purses, journal.now), journal.today
    ):
        if account.owed:  # the debt kept them from being spent, so they pay it first
            journal.begin(TransactionType.REPAYMENT, account).repay(account, pieces)
            pieces = journal.purses.of(account).not_held(due_before=journal.today)
        if pieces:
            journal.begin(TransactionType.EXPIRY, account).expire(account, pieces)
            taken.append(pieces)
    journal.write()
    if taken:
        points = program.formats.points(sum(points for each in taken for _, points in each))
        audit.record(actor, Action.POINTS_EXPIRED, f"{points} from {len(taken)} members")
    return taken


def _untold(
    expiry: Expiry, batch: Sequence[Account], purses: Purses, today: Day
) -> Iterator[tuple[Account, Day, int]]:
    """The last days that are near, and that the member has not been reminded of."""
    told = set(_REMINDED.rows(ids=[account.id for account in batch]))
    horizon = days.after(today, expiry.remind_days)
    for account in batch:
        purse, by_day = purses.of(account), Counter[Day]()
        for lot in purse.lots.values():
            by_day[purse.last_day(lot)] += lot.remaining
        for day, points in sorted(by_day.items()):
            if today <= day <= horizon and (account.id, day) not in told:
                yield account, day, points


@transactional
def _remind(member_ids: set[int]) -> None:
    program, batch = current_program(), list(accounts.lock_all(member_ids).values())
    expiry, write, now = program.settings.expiry, program.formats, clock.now()
    if not expiry.remind_days:
        return
    today, outbox = days.of(now, program.zone), Outbox(program, now)
    for account, day, points in _untold(
        expiry, batch, _read(batch, Purses(expiry, now), now), today
    ):
        _REMEMBER.run(member_id=account.id, last_day=day)
        title = f"Reminded of {write.points(points)} to use by {write.day(day)}"
        activity.add(account.id, ActivityKind.NOTIFICATION, SYSTEM, title)
        outbox.add(EventType.POINTS_EXPIRING, account, points=points, lastDay=day)
    outbox.write()
    long_past = Reminder.last_day < days.after(today, -2)  # a change of zone can bring a day back
    db.session.execute(delete(Reminder).where(Reminder.member_id.in_(member_ids), long_past))
