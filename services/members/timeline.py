"""One member's entries, holds, changes, notifications, notes and refusals, newest first."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Select, bindparam, exists, or_, select, tuple_
from sqlalchemy.orm import defaultload, joinedload

from models.base import db
from models.desk import Adjustment
from models.ledger import Entry, Hold, Transaction, TransactionType
from models.members import Activity, ActivityKind, Member
from services.base import clock
from services.base.database.statements import Statement, among, constant, total
from services.events.activity import REFUSALS_KEPT_FOR
from services.ledger import history, merged

PAGE = 15
FILTERS = {
    "": "Everything",
    "entry": "Points",
    "hold": "Holds",
    ActivityKind.REFUSAL: "Refusals",
    ActivityKind.NOTE: "Notes",
    ActivityKind.CHANGE: "Changes",
    ActivityKind.NOTIFICATION: "Notifications",
}
# Narrower than "entry": a label, and the types of transaction.
KINDS_OF_ENTRY: dict[str, tuple[str, tuple[TransactionType, ...]]] = {
    "purchases": ("Purchases", (TransactionType.PURCHASE,)),
    "rewards": ("Rewards", (TransactionType.REWARD, TransactionType.OPENING_BALANCE)),
    "redemptions": ("Redemptions", (TransactionType.REDEEM,)),
    "undone": (
        "Returns and voids",
        (TransactionType.RETURN, TransactionType.REPAYMENT, TransactionType.VOID),
    ),
    "transfers": ("Transfers", (TransactionType.TRANSFER,)),
    "expiry": (
        "Expiry",
        (TransactionType.EXPIRY, TransactionType.WRITE_OFF, TransactionType.EXTENSION),
    ),
}
# Of things that happened in one millisecond, a later source is shown as the newer.
_HOLDS, _ENTRIES, _ACTIVITIES = range(3)

# A line may speak of its whole transaction, which must not cost a query each.
_WITH_OTHER_PARTS = defaultload(Entry.transaction).selectinload(Transaction.entries)
_LATER_POINTS = select(total(Entry.points)).where(
    Entry.member_id == bindparam("member"),
    tuple_(Entry.occurred_at, Entry.id) > tuple_(bindparam("at"), bindparam("entry")),
)
_BALANCE_AFTER = Statement(
    select(Member.balance - _LATER_POINTS.scalar_subquery()).where(Member.id == bindparam("member"))
)
_BETWEEN = Statement(
    _LATER_POINTS.where(
        tuple_(Entry.occurred_at, Entry.id) < tuple_(bindparam("next_at"), bindparam("next_entry"))
    )
)
_voids = Transaction.__table__.alias("voids").c
_IS_VOIDED = exists().where(
    _voids.original_transaction_id == Transaction.transaction_id,
    _voids.type == constant(TransactionType.VOID),
)
_REMARKS = Statement(
    lambda sql: (
        select(Transaction.transaction_id, _IS_VOIDED, Adjustment.note)
        .outerjoin(Adjustment, Adjustment.transaction_id == Transaction.transaction_id)
        .where(among(sql, Transaction.transaction_id, "ids"))
    )
)


class Position(NamedTuple):
    at: int
    source: int
    id: int


class Wanted(NamedTuple):
    kind: str = ""  # of FILTERS or KINDS_OF_ENTRY
    since: int | None = None
    until: int | None = None  # the first instant that is left out


@dataclass
class Line:
    position: Position
    kind: str
    record: Any
    balance: int | None = None  # after an entry, in the order that entries occurred
    voided: bool = False
    note: str | None = None


def page(
    member: Member, wanted: Wanted, before: Position | None
) -> tuple[list[Line], Position | None]:
    """The lines, and where the next page starts."""
    lines: list[Line] = []
    ids = merged.ids_of(member)
    _, types = KINDS_OF_ENTRY.get(wanted.kind, ("", ()))
    kind = "entry" if types else wanted.kind

    def read(query: Select[Any], source: int, at: Any, key: Any) -> Any:
        if before and source == before.source:
            query = query.where(tuple_(at, key) < (before.at, before.id))
        elif before:
            query = query.where(at <= before.at if source < before.source else at < before.at)
        if wanted.since is not None:
            query = query.where(at >= wanted.since)
        if wanted.until is not None:
            query = query.where(at < wanted.until)
        if len(lines) > PAGE:  # anything older than a full page would only be thrown away
            query = query.where(at >= sorted(line.position.at for line in lines)[-PAGE - 1])
        return db.session.scalars(query.order_by(at.desc(), key.desc()).limit(PAGE + 1))

    if kind in ("", "entry"):
        query = history.of_accounts(ids).options(_WITH_OTHER_PARTS)
        query = query.where(Transaction.type.in_(types)) if types else query
        for entry in read(query, _ENTRIES, Entry.occurred_at, Entry.id):
            lines.append(Line(Position(entry.occurred_at, _ENTRIES, entry.id), "entry", entry))
    if kind in ("", "hold"):
        holds = select(Hold).where(Hold.member_id.in_(ids)).options(joinedload(Hold.reservation))
        for hold in read(holds, _HOLDS, Hold.created_at, Hold.reservation_id):
            lines.append(Line(Position(hold.created_at, _HOLDS, hold.reservation_id), "hold", hold))
    if kind not in ("entry", "hold"):
        recent = Activity.created_at > clock.now() - REFUSALS_KEPT_FOR
        others = select(Activity).where(Activity.member_id.in_(ids))
        others = others.where(or_(Activity.kind != ActivityKind.REFUSAL, recent))
        others = others.where(Activity.kind == kind) if kind else others
        for each in read(others, _ACTIVITIES, Activity.created_at, Activity.id):
            lines.append(Line(Position(each.created_at, _ACTIVITIES, each.id), each.kind, each))

    lines.sort(key=lambda line: line.position, reverse=True)
    shown = lines[:PAGE]
    _annotate(ids, [line for line in shown if line.kind == "entry"], has_gaps=bool(types))
    return shown, shown[-1].position if len(lines) > PAGE else None


def _annotate(member_ids: list[int], lines: list[Line], *, has_gaps: bool) -> None:
    """With gaps, the entries that a filter left out still count towards each balance."""
    if not lines:
        return
    newest = lines[0].position
    balance = sum(
        _BALANCE_AFTER.one(member=n, at=newest.at, entry=newest.id)[0] for n in member_ids
    )
    ids = [line.record.transaction_id for line in lines]
    remarks = {key: (bool(is_voided), note) for key, is_voided, note in _REMARKS.rows(ids=ids)}
    for place, line in enumerate(lines):
        if has_gaps and place:
            this, newer = line.position, lines[place - 1].position
            ends = {"at": this.at, "entry": this.id, "next_at": newer.at, "next_entry": newer.id}
            balance -= sum(_BETWEEN.one(member=n, **ends)[0] for n in member_ids)
        line.balance = balance
        line.voided, line.note = remarks[line.record.transaction_id]
        balance -= line.record.points
