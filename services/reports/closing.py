"""Closing a month: its reports are stored, and nothing is booked in it again."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import load_only

from models.audit import Action
from models.base import Document, db
from models.books import ClosedMonth
from services.base import audit, clock, days, tokens
from services.base.actors import Actor
from services.base.database.statements import run_sql
from services.base.database.transactions import snapshot, transactional
from services.base.days import Month
from services.base.refusals import invalid
from services.ledger import totals
from services.program.current import Program, current_program, lock_program, publish_change
from services.reports import finance, valuation
from services.reports.books import Books
from services.reports.periods import Period


@dataclass(frozen=True)
class _Draft:
    stamp: tuple[str, int]
    bases: Document
    reports: Document


def require_finished(program: Program, month: Month) -> Period:
    period = Period.of_month(month)
    if period.last >= days.of(clock.now(), program.zone):
        raise invalid("month", f"{month} has not ended yet in {program.zone.key}.")
    return period


def still_open(books: Books, through: Period) -> list[Period]:
    """That month and those before it, back to the last closed one or to the first entry."""
    closed = books.program.closed_through
    day = days.after(closed) if closed else min(books.first_day() or through.first, through.first)
    months = []
    while day <= through.last:
        months.append(Period.of_month(days.month_of(day)))
        day = days.after(months[-1].last)
    return months


def transactions_up_to(books: Books, period: Period) -> int:
    """It rises whenever the figures of this month, or of an earlier one, change."""
    return books.up_to(period.last)["transactions"]


def close(month: Month, actor: Actor, *, seen: int | None = None) -> Iterator[Month]:
    """Yields each month as it is closed, oldest first. Each has a short transaction of its own.

    `seen` is `transactions_up_to` the month, when its figures were shown.
    """
    through = require_finished(current_program(), month)
    totals.fold()
    while True:
        with snapshot():
            books = Books(current_program())
            if not (months := still_open(books, through)):
                return
            draft = _draft(books, months[0])
        if closed := _seal(draft, months[0], through, actor, seen):
            yield closed


def latest(count: int) -> Sequence[ClosedMonth]:
    summary = load_only(ClosedMonth.last_day, ClosedMonth.closed_at, ClosedMonth.actor)
    query = select(ClosedMonth).options(summary).order_by(ClosedMonth.last_day.desc())
    return db.session.scalars(query.limit(count)).all()


def digest_of(bases: Document, reports: Document) -> str:
    return tokens.digest(json.dumps([bases, reports], sort_keys=True))


def _stamp(books: Books, period: Period) -> tuple[str, int]:
    return books.program.revision, transactions_up_to(books, period)


def _draft(books: Books, period: Period) -> _Draft:
    bases = {day: valuation.in_full(books, day) for day in period.each_day()}
    return _Draft(
        _stamp(books, period),
        valuation.to_store(bases),
        {name: make(books, period).as_document() for name, make in finance.REPORTS.items()},
    )


@transactional
def _seal(
    draft: _Draft, period: Period, through: Period, actor: Actor, seen: int | None
) -> Month | None:
    lock_program()
    if db.engine.dialect.name == "postgresql":  # waits for writes under way, and holds back others
        run_sql("LOCK TABLE transactions IN SHARE MODE")
    books = Books(current_program())
    if seen not in (None, transactions_up_to(books, through)):
        raise invalid("seen", "More has been booked since these figures were shown. Look again.")
    if draft.stamp != _stamp(books, period):  # rare, so the figures were first made with no lock
        if not (months := still_open(books, through)):
            return None
        draft = _draft(books, period := months[0])
    db.session.add(
        ClosedMonth(
            last_day=period.last,
            closed_at=clock.now(),
            actor=actor.name,
            last_transaction=books.unfolded.through or None,
            bases=draft.bases,
            reports=draft.reports,
            digest=digest_of(draft.bases, draft.reports),
        )
    )
    after = {"closing_points": books.up_to(period.last)["points"]}
    audit.record(actor, Action.MONTH_CLOSED, period.month, after=after)
    publish_change()
    return period.month
