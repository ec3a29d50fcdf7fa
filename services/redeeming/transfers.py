"""Giving points to another member. They keep their dates, and the program owes no more or less."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import select

from models.base import db
from models.ledger import Transaction, TransactionType
from services.base import bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.ledger import accounts, merged
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.lifetimes import Lifetime
from services.members import card_numbers
from services.program.current import Program


@dataclass(frozen=True, slots=True)
class Transfer:
    to_card: str
    points: int
    reference: str | None = None
    channel: str | None = None
    presented_card: str | None = None  # the giver's, if one identified them


@dataclass(frozen=True, slots=True)
class Transferred:
    transaction_id: str
    balance: int  # the giver's
    replayed: bool = False


@transactional
def record(program: Program, giver_id: int, transfer: Transfer, actor: Actor) -> Transferred:
    """No refusal says anything of the other member, but that they cannot be given points."""
    to_id = _receiver_of(transfer)
    locked = accounts.lock_all({giver_id, to_id or giver_id})
    if answer := _first_answer(locked[giver_id], to_id, transfer, actor):
        return answer
    journal = Journal(program, actor)
    made = _add(journal, locked, giver_id, to_id, transfer)
    journal.write()
    return made


def check(program: Program, giver_id: int, transfer: Transfer, actor: Actor) -> Transferred:
    """What `record` would do now."""
    to_id = _receiver_of(transfer)
    touched = accounts.read_all({giver_id, to_id or giver_id})
    return _add(Journal(program, actor), touched, giver_id, to_id, transfer)


def _receiver_of(transfer: Transfer) -> int | None:
    match = card_numbers.find(transfer.to_card, "to_loyalty_id")
    return match.member_id if match else None


def _add(
    journal: Journal,
    touched: Mapping[int, Account],
    giver_id: int,
    to_id: int | None,
    transfer: Transfer,
) -> Transferred:
    giver = touched[giver_id]
    accounts.load_standing(list(touched.values()), journal.now)
    accounts.present_card(giver, transfer.presented_card)
    if refusal := giver.bar_to_redeeming():
        raise refusal
    if to_id is None:
        why = f"No member has the card {bounds.as_seen(transfer.to_card)}."
        raise Refusal(Reason.MEMBER_NOT_FOUND, why, "to_loyalty_id")
    _check(journal, giver, touched[to_id], transfer.points)
    posting = journal.begin(
        TransactionType.TRANSFER, giver, reference=transfer.reference, channel=transfer.channel
    )
    given = posting.transfer(giver, transfer.points, touched[to_id])
    posting.repay_debts()
    return Transferred(posting.id, given.balance_after)


def _check(journal: Journal, giver: Account, to: Account, points: int) -> None:
    program = journal.program
    if not 0 < points <= bounds.MAX_POINTS:
        raise invalid(
            "points", f"A transfer is of 1 to {program.formats.points(bounds.MAX_POINTS)}."
        )
    if to is giver:
        raise invalid("to_loyalty_id", "That card is the member's own.")
    # A transfer is no activity, so points would expire on reaching someone who has long been idle.
    if to.inactivity() or Lifetime(program.settings.expiry, to).limit < journal.today:
        why = "That card's account cannot be given points."
        raise Refusal(Reason.ACCOUNT_NOT_ACTIVE, why, "to_loyalty_id")


def _first_answer(
    giver: Account, to_id: int | None, transfer: Transfer, actor: Actor
) -> Transferred | None:
    """A transfer is known by its giver, partner and reference, whatever has changed since."""
    if not (reference := bounds.as_seen(transfer.reference or "")):
        return None
    known_by = {"partner_id": actor.partner_id, "reference_key": reference}
    query = select(Transaction).filter_by(type=TransactionType.TRANSFER.value, **known_by)
    found = db.session.scalars(query.where(Transaction.member_id.in_(merged.ids_of(giver)))).all()
    for earlier in found:  # several only after a merge
        given, received = sorted(earlier.entries, key=lambda entry: entry.points)
        if received.points == transfer.points and merged.are_one(received.member_id, to_id or 0):
            return Transferred(earlier.transaction_id, given.balance_after, replayed=True)
    if not found:
        return None
    why = f"The reference {reference} belongs to a transfer of another amount or to another card."
    raise Refusal(Reason.DUPLICATE_REFERENCE, why, "reference")
