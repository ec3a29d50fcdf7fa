"""Undoing an import, a batch at a time and newest first, so that its debits go before its credits.

Each transaction is marked as it is dealt with, so an undo that is killed resumes exactly.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, and_, delete, func, or_, select
from sqlalchemy.orm import selectinload

from models.audit import Action
from models.base import db
from models.imports import Correction, Import, ImportKind, ImportState, UndoneCredit
from models.ledger import Entry, Lot, Transaction, TransactionType
from models.members import Member
from services.base import audit, clock
from services.base.actors import Actor
from services.base.database.paging import in_batches
from services.base.database.statements import Statement, among, constant, insert_row, total
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.desk import lists
from services.imports import purchase_undoing, runs
from services.imports.reward_batch import CHANNEL
from services.imports.staging import BATCH
from services.ledger import accounts, merged, voids
from services.ledger.journal import Journal
from services.program.current import current_program

_CREDITS = (TransactionType.REWARD, TransactionType.OPENING_BALANCE, TransactionType.PURCHASE)
_MARK = Statement(insert_row(UndoneCredit))
_VOIDED = Statement(
    lambda sql: select(Transaction.original_transaction_id).where(
        among(sql, Transaction.original_transaction_id, "ids"),
        Transaction.type == constant(TransactionType.VOID),
    )
)


@dataclass(frozen=True)
class Size:
    """The most that an undo could move."""

    points: int  # both signs added up
    largest: int


def can_be_undone(job: Import) -> bool:
    return job.started_at is not None and job.state in (ImportState.DONE, ImportState.FAILED)


def size_of(job: Import) -> Size:
    """Points that are spent now may come back before an approver gets to it, so they count."""
    _require_traceable(job)
    standing = select(Lot.points - Lot.undone - Lot.expired).where(
        Lot.id == merged.present_lot(Entry)
    )
    points = func.coalesce(standing.scalar_subquery(), -Entry.points)
    query = select(total(points), func.coalesce(func.max(points), 0))
    found = query.join_from(Transaction, Entry).where(_made_by(job))
    return Size(*db.session.execute(found).one())


def request(import_id: int, reason: str, key: str, actor: Actor) -> bool:
    """From the console, within staff limits. Returns whether it has begun."""
    size = size_of(job := runs.get(import_id))
    lists.request_import_undo(job, size.points, size.largest, reason, key, actor)
    return lists.pending_import_undo(import_id) is None


@transactional
def begin(import_id: int, actor: Actor) -> None:
    """From the command, which may also undo a run of its own that was killed."""
    job = runs.lock(import_id)
    if job.state in (ImportState.UNDOING, ImportState.UNDONE):
        return
    if job.started_at is None:
        raise Refusal(Reason.INVALID, f"Import {job.id} never ran, so there is nothing to undo.")
    if job.state == ImportState.RUNNING and job.user_id is not None:
        raise Refusal(Reason.INVALID, f"Import {job.id} is still running. Undo it when it ends.")
    _require_traceable(job)
    job.state, job.finished_at = ImportState.UNDOING, job.finished_at or clock.now()
    audit.record(actor, Action.IMPORT_UNDONE, f"Import {job.id} of {job.kind}")


def run(import_id: int, actor: Actor) -> Iterator[None]:
    """Pauses after each batch."""
    while _undo_batch(import_id, actor):
        yield


def leftovers(import_id: int) -> Iterator[tuple[str, str | None, int]]:
    """The card, reference and points of each credit that the undo could not take whole."""
    query = select(
        UndoneCredit.transaction_id,
        select(Member.loyalty_id).where(Member.id == UndoneCredit.member_id).scalar_subquery(),
        select(Transaction.reference)
        .where(Transaction.transaction_id == UndoneCredit.transaction_id)
        .scalar_subquery(),
        UndoneCredit.points_left,
    ).where(UndoneCredit.import_id == import_id, UndoneCredit.points_left > 0)
    for batch in in_batches(query, UndoneCredit.transaction_id):
        yield from ((card, reference, points) for _, card, reference, points in batch)


@transactional
def _undo_batch(import_id: int, actor: Actor) -> bool:
    job = runs.lock(import_id)
    if job.state != ImportState.UNDOING:
        return False
    tallies = Counter(job.tallies or {})
    query = select(Transaction).where(_made_by(job)).options(selectinload(Transaction.entries))
    if tallies["undo_position"]:
        query = query.where(Transaction.id < tallies["undo_position"])
    originals = db.session.scalars(query.order_by(Transaction.id.desc()).limit(BATCH)).all()
    if originals:
        take_back = purchase_undoing.take_back if job.kind == ImportKind.PURCHASES else _void
        take_back(job.id, originals, actor, tallies)
        tallies["undo_position"] = originals[-1].id
        job.tallies, job.claimed_until = dict(tallies), clock.now() + runs.CLAIM
        return True
    # What its rows were not given, for an earlier undo's sake, is open to the next list again.
    db.session.execute(delete(Correction).filter_by(import_id=job.id))
    if job.kind == ImportKind.PURCHASES:
        job.tallies = dict(tallies) | {"undo_standing": purchase_undoing.returns_that_stand(job.id)}
    job.state, job.undone_at = ImportState.UNDONE, clock.now()
    if job.undo_user_id is not None:
        lists.note_undone(
            job.id, sum(tallies[f"undo_{each}"] for each in ("taken", "given", "owed"))
        )
    return False


def _void(
    import_id: int, originals: Sequence[Transaction], actor: Actor, tallies: Counter[str]
) -> None:
    locked = accounts.lock_all({each.member_id for each in originals})
    journal = Journal(current_program(), actor)
    accounts.load_standing(list(locked.values()), journal.now)
    lots: dict[int, list[int]] = defaultdict(list)
    for each in originals:
        account, ids = locked[each.member_id], (entry.lot_id for entry in each.entries)
        lots[account.id] += (journal.purses.present_id(account, n) for n in ids if n)
    journal.purses.read_lots(lots, locked.values())
    voided = {each for [each] in _VOIDED.rows(ids=[each.transaction_id for each in originals])}
    marks = []
    for original in originals:
        account, moved, left = locked[original.member_id], 0, 0
        if original.transaction_id not in voided:
            columns = {"import_id": import_id, "channel": CHANNEL}
            [part, *_] = voids.add(journal, original, locked, spent_too=False, **columns)
            moved = part.points
            if lot_id := original.entries[0].lot_id:
                lot_id = journal.purses.present_id(account, lot_id)
                left = journal.purses.of(account).lots[lot_id].standing
                tallies["undo_expired"] -= part.waived
        tallies["undo_given" if moved > 0 else "undo_taken"] += abs(moved)
        tallies["undo_left"] += left
        tallies["undo_done"] += 1
        marks.append(
            {
                "transaction_id": original.transaction_id,
                "import_id": import_id,
                "member_id": account.id,
                "points": moved,
                "points_left": left,
            }
        )
    journal.write()
    _MARK.run_each(marks)


def _made_by(job: Import) -> ColumnElement[bool]:
    marked = and_(Transaction.import_id == job.id, Transaction.type.in_(_CREDITS))
    if job.reading is not None:
        return marked
    # Release 8be9921 did not mark them, but it kept who ran the import, and when.
    is_members = job.kind == ImportKind.MEMBERS
    unmarked = and_(
        Transaction.recorded_at.between(job.started_at, job.finished_at or clock.now()),
        Transaction.import_id.is_(None),
        Transaction.partner_id.is_(None),
        Transaction.actor == job.actor,
        Transaction.type
        == (TransactionType.OPENING_BALANCE if is_members else TransactionType.REWARD),
        *(() if is_members else (Transaction.channel == CHANNEL,)),
    )
    return or_(marked, unmarked)


def _require_traceable(job: Import) -> None:
    if job.reading is None and job.started_at is not None:
        query = select(total(func.abs(Entry.points + Entry.waived))).join_from(Transaction, Entry)
        if db.session.scalar(query.where(_made_by(job))) != job.gross_points:
            raise Refusal(
                Reason.INVALID,
                f"An earlier release ran import {job.id} beside another, and kept no record of "
                "which credited what. Void its transactions one by one.",
            )
