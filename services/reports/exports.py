"""Members, transactions and the audit log as rows, read from one snapshot in flat memory."""

import json
from collections.abc import Generator
from datetime import time
from typing import Any

from sqlalchemy import ScalarSelect, SQLColumnExpression, select

from models.audit import Action, AuditRow
from models.ledger import Entry, Transaction, public_type
from models.members import Card, Household, Member
from services.base import audit, calendar, clock, money
from services.base.actors import Actor
from services.base.audit import AuditFilter
from services.base.database.paging import in_batches
from services.base.database.statements import Statement, among
from services.base.database.transactions import snapshot, transactional
from services.imports import member_lists
from services.ledger import accounts
from services.members import tiers
from services.members.contact import write_email_book
from services.program.current import Program, current_program

Rows = Generator[list[object]]


@transactional
def record(what: str, actor: Actor) -> None:
    audit.record(actor, Action.DATA_EXPORTED, what)


def members() -> Rows:
    program = current_program()
    headings = [name.removeprefix("opening_") for name in member_lists.COLUMNS] + ["account_id"]
    elsewhere = {
        "card_status": select(Card.status).where(Card.loyalty_id == Member.loyalty_id),
        "household": select(Household.name).where(Household.id == Member.household_id),
    }
    columns = [
        (elsewhere[name] if name in elsewhere else getattr(Member, name)).label(name)
        for name in headings
    ]
    yield [*headings, "current_tier"]
    with snapshot(replica=True):
        now, is_there = clock.now(), Member.merged_into_id.is_(None)
        for batch in in_batches(select(Member.id, *columns).where(is_there), Member.id):
            found = accounts.read_all([row.id for row in batch])
            standings = tiers.standings(program, found.values(), now)
            for row in batch:
                cells = dict(zip(headings, row[1:], strict=True))
                cells["tier"] = tiers.granted(program, found[row.id], now)[0]
                cells["can_redeem"] = _yes_or_no(row.can_redeem) if row.household else None
                cells["fraud_block"] = _yes_or_no(row.fraud_block)
                cells["email_book"] = write_email_book(row.email_book)
                yield [*cells.values(), standings[row.id].tier]


def transactions() -> Rows:
    program = current_program()
    headings = [
        *("loyalty_id", "business_unit", "issuer_id", "reward_id", "points", "reference", "date"),
        *("transaction_id", "type", "redeemer_id", "redemption_id", "value", "currency"),
        *("channel", "actor", "booked_on", "recorded_at", "original_transaction_id"),
    ]
    of_entry: dict[str, Any] = {
        "loyalty_id": _card_of(Entry.member_id),
        "points": Entry.points,
        "date": Entry.occurred_at,
        "transaction_id": Entry.transaction_id,
        "value": Entry.value_minor,
    }
    entries = select(Entry.id, *(column.label(name) for name, column in of_entry.items()))
    shared = [name for name in headings if name not in of_entry]
    details = Statement(
        lambda sql: select(
            Transaction.transaction_id, *(getattr(Transaction, name) for name in shared)
        ).where(among(sql, Transaction.transaction_id, "ids"))
    )
    yield list(headings)
    with snapshot(replica=True):
        for batch in in_batches(entries, Entry.id):
            by_id = {row[0]: row[1:] for row in details.rows(ids=[e.transaction_id for e in batch])}
            for entry in batch:
                cells = dict(zip(of_entry, entry[1:], strict=True))
                cells.update(zip(shared, by_id[entry.transaction_id], strict=True))
                cells["type"] = public_type(cells["type"])
                cells["date"] = _local_time(program, cells["date"])
                cells["recorded_at"] = _local_time(program, cells["recorded_at"])
                if cells["value"] is not None:
                    cells["value"] = money.to_decimal(cells["value"], cells["currency"])
                yield [cells[name] for name in headings]


def audit_log(wanted: AuditFilter) -> Rows:
    program = current_program()
    yield ["time", "actor", "action", "loyalty_id", "subject", "reason", "before", "after"]
    query = wanted.query().with_only_columns(
        *AuditRow.__table__.columns, _card_of(AuditRow.member_id).label("loyalty_id")
    )
    with snapshot(replica=True):
        for batch in in_batches(query, AuditRow.id):
            for row in batch:
                states = (s and json.dumps(s, ensure_ascii=False) for s in (row.before, row.after))
                yield [
                    _local_time(program, row.created_at),
                    *(row.actor, row.action, row.loyalty_id, row.subject, row.reason),
                    *(state or None for state in states),
                ]


def _card_of(member_id: SQLColumnExpression[int | None]) -> ScalarSelect[str]:
    return select(Member.loyalty_id).where(Member.id == member_id).scalar_subquery()


def _yes_or_no(value: bool) -> str:
    return "yes" if value else "no"


def _local_time(program: Program, instant: int) -> str:
    """In the program's zone. A reward that was imported with only a day has only a day."""
    moment = calendar.to_datetime(instant, program.zone)
    return moment.isoformat(" ", "seconds")[: 10 if moment.time() == time() else 19]
