"""Each thing that staff did, or asked to do, to points, to who can spend them or to their worth.

Unlike the finance reports it goes by when someone acted, and closing a month does not freeze it.
"""

import heapq
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Select, SQLColumnExpression, func, select

from models.audit import Action, AuditRow
from models.base import db
from models.desk import Adjustment, AdjustmentState
from models.ledger import Entry
from models.members import Member
from models.staff import User
from services.base import calendar
from services.base.actors import OPERATOR
from services.base.database.paging import in_batches
from services.base.database.statements import total
from services.base.database.transactions import snapshot
from services.base.formats import in_words
from services.desk import adjustments
from services.program.current import Program

_Query = Select[*tuple[Any, ...]]

# What no limit measures is read from the audit log. These decide who can spend a member's points.
_ON_A_MEMBER = (
    Action.CARD_REPLACED,
    Action.CARD_STATUS_CHANGED,
    Action.MEMBER_EDITED,
    Action.MEMBER_ENROLLED,
    Action.MEMBER_STATUS_CHANGED,
    Action.MEMBER_FRAUD_BLOCK_CHANGED,
    Action.MEMBER_ERASED,
    Action.RESERVATION_RELEASED,
    Action.VOUCHER_SHOWN,
)
_ON_THE_PROGRAM = tuple(
    each for each in Action if each.startswith(("rule.", "program.")) and "lock" not in each
)
_ON_ACCESS = (
    Action.PARTNER_ADDED,
    Action.PARTNER_CHANGED,
    Action.PARTNER_SECRET_ROTATED,
    Action.USER_ADDED,
    Action.USER_INVITED,
    Action.USER_CHANGED,
)
# One at the desk is a request.
_MERGED_BY_COMMAND = (AuditRow.action == Action.MEMBER_MERGED) & (AuditRow.actor == OPERATOR.name)


class Line(NamedTuple):
    at: int
    staff: str
    action: str
    detail: str | None
    card: str | None
    account_id: str | None
    balance: int | None  # the member's, when an act that no limit measures was done
    points: int | None
    moved: int | None
    outcome: str
    decided_by: str | None
    reason: str | None


@dataclass(frozen=True)
class Wanted:
    since: int
    until: int
    staff: str | None
    with_access: bool  # staff's and partners' access, which is for those who read the audit log


def newest(wanted: Wanted, count: int) -> list[Line]:
    lines = [
        line(row)
        for query, key, line in _sources(wanted)
        for row in db.session.execute(query.order_by(key.desc()).limit(count))
    ]
    return sorted(lines, key=lambda line: line.at, reverse=True)[:count]


def rows(program: Program, wanted: Wanted) -> Generator[list[object]]:
    """Oldest first, in flat memory."""

    def each(query: _Query, key: Any, line: Any) -> Iterator[Line]:
        return (line(row) for batch in in_batches(query, key) for row in batch)

    yield [
        *("Time", "Staff", "Action", "Detail", "Card", "Balance then", "Points", "Moved"),
        *("Outcome", "Decided by", "Reason"),
    ]
    with snapshot():
        sources = (each(*source) for source in _sources(wanted))
        for line in heapq.merge(*sources, key=lambda line: line.at):
            time = calendar.to_datetime(line.at, program.zone).isoformat(" ", "seconds")[:19]
            yield [time, *line[1:5], *line[6:]]


def _sources(wanted: Wanted) -> list[tuple[_Query, Any, Any]]:
    return [
        (_requests(wanted), Adjustment.id, _request_line),
        (_audited(wanted), AuditRow.id, _audit_line),
    ]


def _requests(wanted: Wanted) -> _Query:
    staff = _of(User.username, User.id == Adjustment.requested_by_id)
    query = select(
        *Adjustment.__table__.columns,
        staff.label("staff"),
        _of(User.username, User.id == Adjustment.decided_by_id).label("decided_by"),
        _of(Member.loyalty_id, Member.id == Adjustment.other_member_id).label("other_card"),
        *_member(Adjustment.member_id),
    ).where(Adjustment.created_at >= wanted.since, Adjustment.created_at < wanted.until)
    return query.where(staff == wanted.staff) if wanted.staff else query


def _request_line(row: Any) -> Line:
    outcome = {
        AdjustmentState.PENDING: "Waiting",
        AdjustmentState.DONE: "Approved" if row.decided_by else "Done",
    }.get(row.state, row.state.capitalize())
    detail = " · ".join(filter(None, (row.reward_id, row.summary))) or None
    detail = detail or (row.other_card and f"With card {row.other_card}")
    if row.member_id is None:
        what = "Group reward" if row.reward_id else "Import"
        detail = f"{what} {row.target}" + (f", {row.summary}" if row.summary else "")
    return Line(
        *(row.created_at, row.staff, adjustments.name_of(row), detail, row.card, row.account_id),
        *(None, row.points or None, row.moved or None),
        *(outcome, row.decided_by, row.decision_note or row.note),
    )


def _audited(wanted: Wanted) -> _Query:
    balance = (
        select(total(Entry.points))
        .where(Entry.member_id == AuditRow.member_id, Entry.occurred_at <= AuditRow.created_at)
        .scalar_subquery()
    )
    query = select(
        *(AuditRow.id, AuditRow.created_at, AuditRow.actor),
        *(AuditRow.action, AuditRow.subject, AuditRow.reason),
        *_member(AuditRow.member_id),
        balance.label("balance"),
    ).where(
        AuditRow.created_at >= wanted.since,
        AuditRow.created_at < wanted.until,
        AuditRow.action.in_(_ON_A_MEMBER + _ON_THE_PROGRAM + _ON_ACCESS * wanted.with_access)
        | _MERGED_BY_COMMAND,
        # A list is one line, however many members it changed; and a new member has no points.
        ~func.coalesce(AuditRow.subject, "").contains("from a list"),
        func.coalesce(AuditRow.subject, "") != "Enrolled",
    )
    return query.where(AuditRow.actor == wanted.staff) if wanted.staff else query


def _audit_line(row: Any) -> Line:
    action = in_words(row.action.replace(".", " ")).capitalize()
    return Line(
        *(row.created_at, row.actor, action, row.subject, row.card, row.account_id),
        *(row.balance if row.card else None, None, None),
        *("Done", None, row.reason),
    )


def _member(member_id: SQLColumnExpression[int | None]) -> tuple[Any, Any]:
    return (
        _of(Member.loyalty_id, Member.id == member_id).label("card"),
        _of(Member.account_id, Member.id == member_id).label("account_id"),
    )


def _of(column: Any, condition: Any) -> Any:
    return select(column).where(condition).scalar_subquery()
