"""Taking an erased person out of the records of their own account."""

import re
from typing import Any

import msgspec
from sqlalchemy import CompoundSelect, delete, or_, select, tuple_, union_all, update

from models.audit import AuditRow
from models.base import Document, db
from models.desk import Adjustment
from models.ledger import Entry, Reservation, Transaction, TransactionType
from models.members import Member
from models.partners import IdempotencyRecord, MemberSession
from models.purchases import Purchase, Return
from models.vouchers import Voucher, VoucherUse
from services.base.database.statements import constant
from services.members import lookup
from services.members.mentions import FREE_TEXT
from services.members.traces import ERASED, FIELDS, Traces

AnswerKey = tuple[int, str]

_AUDITED_PERSONAL = {*FIELDS, "email_key", "email_book", "household", "note"}
_GUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_BATCH = 2000


def answers_about(member: Member) -> list[AnswerKey]:
    """A stored answer names no member, but has the id of something of theirs. This reads all."""
    tokens = select(Reservation.token).filter_by(member_id=member.id)
    accounts = [member, *lookup.merged_into(member)]
    ids = {*(each.account_id for each in accounts), *db.session.scalars(tokens)}
    ids.update(db.session.scalars(_transactions_of([each.id for each in accounts])))
    order = (IdempotencyRecord.partner_id, IdempotencyRecord.key)
    query = first = select(*order, IdempotencyRecord.answer).order_by(*order).limit(_BATCH)
    found = []
    while rows := db.session.execute(query).all():
        found += [(row[0], row[1]) for row in rows if ids & set(_GUID.findall(row.answer or ""))]
        query = first.where(tuple_(*order) > tuple(rows[-1][:2]))
    return found


def clear(ids: list[int], answers: list[AnswerKey], person: Traces) -> None:
    """Mark each of the accounts erased first, or the ledger refuses the change to references."""
    for model, names in (*FREE_TEXT.items(), (Reservation, ("fulfilment_email_key",))):
        cleared = dict.fromkeys(names)
        db.session.execute(update(model).where(model.member_id.in_(ids)).values(cleared))
    has_state = or_(AuditRow.before.is_not(None), AuditRow.after.is_not(None))
    for row in db.session.scalars(
        select(AuditRow).where(AuditRow.member_id.in_(ids)).where(has_state)
    ):
        row.before, row.after = _impersonal(row.before), _impersonal(row.after)
    db.session.execute(delete(MemberSession).where(MemberSession.member_id.in_(ids)))
    _clear_answers(answers, person)
    _clear_references(ids, person)
    _clear_purchases(ids, person)
    for use in db.session.scalars(
        select(VoucherUse).join(Voucher).where(Voucher.member_id.in_(ids))
    ):
        use.reference = person.scrub(use.reference)
    for request in db.session.scalars(select(Adjustment).where(Adjustment.member_id.in_(ids))):
        request.contents = _scrubbed(request.contents, person)


def _scrubbed(value: Any, person: Traces) -> Any:
    """The named texts, such as a receipt's number. A request that waits must still be readable."""
    if isinstance(value, dict):
        return {name: _scrubbed(each, person) for name, each in value.items()}
    return person.scrub(value) if isinstance(value, str) else value


def _impersonal(state: Document | None) -> Document | None:
    """It still shows which fields changed."""
    return state and {k: ERASED if v and k in _AUDITED_PERSONAL else v for k, v in state.items()}


def _clear_answers(keys: list[AnswerKey], person: Traces) -> None:
    """A retry still gets its first answer, unless the key or the answer is itself personal."""
    for record in filter(None, (db.session.get(IdempotencyRecord, key) for key in keys)):
        answer = msgspec.json.decode(record.answer or "{}")
        # A profile may have values that a partner has since changed, which no audit row recalls.
        if "firstName" in answer or person.found_in(f"{record.key} {answer}"):
            db.session.delete(record)


def _transactions_of(ids: list[int]) -> CompoundSelect[Any]:
    """Transactions have no index by member, and a household may have paid for all of one."""
    theirs = select(Entry.transaction_id).where(Entry.member_id.in_(ids))
    redeemed = select(Reservation.transaction_id).where(Reservation.member_id.in_(ids))
    bought = select(Voucher.transaction_id).where(Voucher.member_id.in_(ids))
    voids = select(Transaction.transaction_id).where(
        Transaction.type == constant(TransactionType.VOID),
        Transaction.original_transaction_id.in_(union_all(redeemed, bought)),
    )
    return union_all(theirs, redeemed, bought, voids)


def _clear_references(ids: list[int], person: Traces) -> None:
    is_theirs = Transaction.transaction_id.in_(_transactions_of(ids))
    places: list[tuple[Any, Any, tuple[str, ...]]] = [
        (Transaction, is_theirs, ("reference", "reference_key", "channel")),
        (Reservation, Reservation.reference.is_not(None), ("reference",)),
    ]
    for model, condition, names in places:
        query = select(model.id, *(getattr(model, name) for name in names))
        rows = db.session.execute(query.where(condition, model.member_id.in_(ids))).all()
        for key, *texts in rows:
            if (scrubbed := [text and person.scrub(text) for text in texts]) != texts:
                values = dict(zip(names, scrubbed, strict=True))
                db.session.execute(update(model).filter_by(id=key).values(values))


def _clear_purchases(ids: list[int], person: Traces) -> None:
    for purchase in db.session.scalars(select(Purchase).where(Purchase.member_id.in_(ids))):
        purchase.sale = _without(person, purchase.sale, "store", "channel", "lines")
        purchase.kept = purchase.kept and _without(person, purchase.kept, "lines")
    returns = select(Return).join(Purchase).where(Purchase.member_id.in_(ids))
    for each in db.session.scalars(returns):
        each.contents = _without(person, each.contents, "quantities")
        if person.found_in(each.reference):  # the id keeps it apart from the purchase's others
            each.reference = f"{person.scrub(each.reference)} {each.id}"


def _without(person: Traces, stored: str, *names: str) -> str:
    """A purchase's or a return's JSON, with what a till wrote under these names scrubbed."""
    record = msgspec.json.decode(stored)
    for name in record.keys() & names:
        if name == "lines":  # each starts with its sku and its category
            for line in record[name]:
                line[:2] = (_scrubbed(text, person) for text in line[:2])
        elif name == "quantities":
            record[name] = {person.scrub(sku): count for sku, count in record[name].items()}
        else:
            record[name] = person.scrub(record[name])
    return msgspec.json.encode(record).decode()
