"""Reversing a reward or a redemption, by its recorded points."""

from collections.abc import Sequence
from decimal import Decimal

from sqlalchemy import select, update

from models.base import db
from models.ledger import Entry, EntryType, Reservation
from services.base import clock, tokens
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal, Receipt
from services.program.current import Program
from services.program.settings import milliseconds

VOIDABLE = (EntryType.REWARD, EntryType.REDEEM)
_COPIED = (
    "business_unit",
    "issuer_id",
    "reward_id",
    "reservation_id",
    "redeemer_id",
    "redemption_id",
    "currency",
)


def find(transaction_id: str, actor: Actor) -> Sequence[Entry]:
    query = select(Entry).where(Entry.transaction_id == transaction_id).order_by(Entry.member_id)
    entries = db.session.scalars(query).all()
    if not entries or not actor.owns(entries[0].partner_id):
        raise Refusal(Reason.TRANSACTION_NOT_FOUND, "There is no such transaction.")
    return entries


def owner_of(entries: Sequence[Entry]) -> int:
    """A household's redemption belongs to the member who reserved it."""
    if entries[0].reservation_id is None:
        return entries[0].member_id
    return db.session.get_one(Reservation, entries[0].reservation_id).member_id


def check(program: Program, entries: Sequence[Entry], actor: Actor) -> None:
    touched = accounts.read_all([entry.member_id for entry in entries])
    _reverse(Journal(program, actor), entries, touched, None, None)


@transactional
def void(
    program: Program,
    member_id: int,
    transaction_id: str,
    actor: Actor,
    *,
    reference: str | None = None,
    channel: str | None = None,
) -> Receipt:
    entries = find(transaction_id, actor)
    if owner_of(entries) != member_id:
        why = "The transaction belongs to another member."
        raise Refusal(Reason.ANOTHER_MEMBERS_TRANSACTION, why)
    locked = accounts.lock_all({member_id, *(entry.member_id for entry in entries)})
    journal = Journal(program, actor)
    void_id = _reverse(journal, entries, locked, reference, channel)
    journal.write()
    if reservation_id := entries[0].reservation_id:
        db.session.execute(
            update(Reservation).filter_by(id=reservation_id).values(voided_at=journal.now)
        )
    return Receipt(void_id, "Transaction voided.")


def _reverse(
    journal: Journal,
    entries: Sequence[Entry],
    touched: dict[int, Account],
    reference: str | None,
    channel: str | None,
) -> str:
    first = entries[0]
    if db.session.scalar(select(Entry.id).where(Entry.voids_id == first.id)):
        raise Refusal(Reason.ALREADY_VOIDED, "The transaction has already been voided.")
    if first.type not in VOIDABLE:
        raise Refusal(Reason.NOT_VOIDABLE, "Only a reward or a redemption can be voided.")
    window = milliseconds(journal.program.settings.limits.void_within)
    if journal.now - first.occurred_at > window:
        days = f"{round(Decimal(window) / clock.DAY, 6).normalize():f}"
        why = f"A transaction can be voided for {journal.program.formats.duration(window)}."
        raise Refusal(Reason.TOO_OLD_TO_VOID, why, subject=days)

    void_id = tokens.new_id()
    for entry in entries:
        journal.add(
            touched[entry.member_id],
            EntryType.VOID,
            -entry.points,
            void_id,
            voids_id=entry.id,
            reference=reference,
            channel=channel,
            value_minor=None if entry.value_minor is None else -entry.value_minor,
            **{name: getattr(entry, name) for name in _COPIED},
        )
    return void_id
