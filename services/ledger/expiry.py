"""Taking points that have fallen due, oldest first, and saying beforehand which will."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby

from sqlalchemy import bindparam, func, select, update

from models.audit import Action
from models.base import db
from models.ledger import Entry, EntryType
from models.members import Member
from services.base import audit, calendar, clock, tokens
from services.base.actors import Actor
from services.base.database.paging import in_batches
from services.base.database.statements import Statement, among
from services.base.database.transactions import transactional
from services.base.progress import Steps
from services.ledger import accounts, lots
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.lots import Lot, Movement
from services.program.current import Program, current_program
from services.program.settings import Expiry

_BATCH = 100
_HISTORIES = Statement(
    lambda sql: (
        select(Entry.member_id, *(getattr(Entry, name) for name in Movement._fields))
        .where(among(sql, Entry.member_id, "ids"))
        .order_by(Entry.member_id, Entry.occurred_at, Entry.id)
    )
)
_REMEMBER_OLDEST = Statement(
    update(Member).where(Member.id == bindparam("key")).values(oldest_points_at=bindparam("oldest"))
)


@dataclass
class Expired:
    points: int = 0
    members: int = 0


def expire_due(actor: Actor) -> Expired:
    """In small transactions, so that tills keep working."""
    program, done = current_program(), Expired()
    for member_ids in _candidates(program, program.settings.expiry.after_months):
        for points in _expire(member_ids, actor):
            done.points += points
            done.members += 1
    return done


def preview(program: Program, wanted: Expiry) -> Steps[Expired]:
    """What would expire now, under these settings."""
    months = wanted.after_months
    due, last_id = Expired(), db.session.scalar(select(func.max(Member.id))) or 1
    for member_ids in _candidates(program, months):
        yield min(member_ids[0] / last_id, 1)
        batch = list(accounts.read_all(member_ids).values())
        for _, points, _ in _assess(program, months, batch, clock.now()):
            due.points += points
            due.members += bool(points)
    return due


def next_due(program: Program, account: Account) -> tuple[date, int] | None:
    """The next day that takes points, and how many. The account's standing must be loaded."""
    months = program.settings.expiry.after_months
    if not months or not account.available:
        return None
    today = calendar.day_of(clock.now(), program.zone)

    def due_day(lot: Lot) -> date:
        due_at = calendar.add_months(lot.earned_at, months, program.zone)
        return max(calendar.day_of(due_at, program.zone), today)

    spared = account.held
    for day, group in groupby(_unspent_lots([account.id]).get(account.id, []), due_day):
        points = sum(lot.points for lot in group)
        if points > spared:
            return day, points - spared
        spared -= points
    return None


def _candidates(program: Program, months: int) -> Iterator[list[int]]:
    if not months:
        return
    # Generous, as several days at a month's end can fall due together.
    horizon = calendar.add_months(clock.now(), -months, program.zone) + 4 * clock.DAY
    query = select(Member.id).where(Member.balance > 0, Member.oldest_points_at <= horizon)
    for rows in in_batches(query, Member.id, _BATCH):
        yield [row.id for row in rows]


@transactional
def _expire(member_ids: list[int], actor: Actor) -> list[int]:
    program = current_program()  # so that switching expiry off stops a run that is under way
    months = program.settings.expiry.after_months
    if not months:
        return []
    batch = list(accounts.lock_all(member_ids).values())
    journal, taken, oldest = Journal(program, actor), [], []
    for account, points, oldest_left in _assess(program, months, batch, journal.now):
        if points:
            journal.add(account, EntryType.EXPIRY, -points, tokens.new_id())
            taken.append(points)
        oldest.append({"key": account.id, "oldest": oldest_left})
    journal.write()
    _REMEMBER_OLDEST.run_each(oldest)
    if taken:
        subject = f"{program.formats.points(sum(taken))} from {len(taken)} members"
        audit.record(actor, Action.POINTS_EXPIRED, subject)
    return taken


def _assess(
    program: Program, months: int, batch: Sequence[Account], now: int
) -> Iterator[tuple[Account, int, int | None]]:
    """Each account, the points to take from it, and when the oldest that stay were earned."""
    accounts.load_standing(batch, now)
    unspent = _unspent_lots([account.id for account in batch])
    for account in batch:
        due, staying = 0, []
        for lot in unspent.get(account.id, []):
            if calendar.add_months(lot.earned_at, months, program.zone) <= now:
                due += lot.points
                if not account.held:
                    continue
            staying.append(lot.earned_at)
        # A hold covers the oldest points.
        yield account, max(due - account.held, 0), min(staying, default=None)


def _unspent_lots(member_ids: list[int]) -> dict[int, list[Lot]]:
    return {
        member_id: lots.unspent(Movement(*row[1:]) for row in rows)
        for member_id, rows in groupby(_HISTORIES.rows(ids=member_ids), lambda row: row[0])
    }
