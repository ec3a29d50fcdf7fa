"""One reward to everyone in a member list. It is an import whose rows the list supplies.

The preview freezes who will be paid, as chunks of members' ids, and the run pays nobody else. A
chunk commits with the import's position, so a run that is killed resumes exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import msgspec
from sqlalchemy import Select, select

from models.audit import Action
from models.base import db
from models.imports import GROUP_REWARD, Import, ImportChunk, ImportProblem, ImportState
from models.ledger import Transaction, TransactionType
from models.members import Member
from services.base import audit, bounds, clock, days, tokens
from services.base.actors import Actor
from services.base.database.paging import in_batches
from services.base.database.transactions import transactional
from services.base.days import Day
from services.base.refusals import Reason, Refusal, invalid
from services.desk import lists
from services.earning import rewards
from services.earning.rewards import Reward
from services.imports import runs
from services.imports.options import Options
from services.imports.reward_batch import RewardBatch
from services.imports.staging import BATCH, Row, Run
from services.ledger import accounts
from services.members.listing import Filters, MemberList
from services.program.current import Program, current_program

_LEFT_OUT = "left out: "  # and the reason, as a tally's name
_MERGED = "The account was merged into another after the preview."
_STANDING = (ImportState.AWAITING_APPROVAL, ImportState.RUNNING, ImportState.DONE)


@dataclass(frozen=True)
class Gift:
    """What each member gets."""

    business_unit: str
    issuer_id: str
    reward_id: str
    points: int
    expires_on: Day | None = None


def gift_of(job: Import) -> Gift:
    return Gift(**job.options["gift"])


def filters_of(job: Import) -> Filters:
    return Filters(**job.options["filters"])


@transactional
def draft(name: str, filters: Filters, gift: Gift, actor: Actor) -> int:
    """The id of an import that the background worker will preview."""
    program = current_program()
    _check(program, gift, actor)
    chosen = {"filters": asdict(filters), "gift": asdict(gift)}
    name, digest = bounds.required_text(name, "name"), tokens.digest(repr(chosen))
    job = runs.new_import(GROUP_REWARD, name, digest, Options(), actor)
    job.options, job.reading = chosen, {"zone": program.zone.key}
    db.session.add(job)
    db.session.flush()
    subject = f"Group reward {job.id}: {filters.in_words(program)}"
    audit.record(actor, Action.IMPORT_UPLOADED, subject, after=asdict(gift))
    return job.id


def _check(program: Program, gift: Gift, actor: Actor) -> None:
    """Whatever would refuse every member alike."""
    if gift.points <= 0:
        raise invalid("points", "Enter a number above zero.")
    reward = Reward(gift.business_unit, gift.issuer_id, gift.reward_id, gift.points)
    if not rewards.check(program, None, reward, actor).manual:
        raise invalid("reward_id", f"{gift.reward_id} is not a reason that staff may use.")
    if gift.expires_on and gift.expires_on < days.of(clock.now(), program.zone):
        why = f"The last day, {program.formats.day(gift.expires_on)}, is past."
        raise invalid("expires_on", why)


def work_on(job: Import) -> Iterator[None]:
    """Previews it or pays it, pausing after each batch."""
    import_id, actor = job.id, Actor(job.actor, user_id=job.user_id)
    if job.state == ImportState.RUNNING:
        while _pay_next(import_id, actor):
            yield
        return
    program, gift, position = current_program(), gift_of(job), job.position
    members = MemberList(program, filters_of(job), job.created_at)
    for ids, end in members.ids_after(position, BATCH):
        rows = _give(import_id, gift, ids, Run(program, actor, {}, None))
        if not _freeze(import_id, rows, position, end):
            return
        position = end
        yield
    _freeze(import_id, [], position, None)


@transactional
def _freeze(import_id: int, rows: list[Row], start: int, end: int | None) -> bool:
    """With no `end`, the preview is whole. Returns False if another worker has taken it over."""
    job = runs.lock(import_id)
    if (job.state, job.position) != (ImportState.CHECKING, start):
        return False
    if end is None:
        job.state, job.claimed_until = ImportState.PREVIEWED, 0
        return True
    if ids := [row.line for row in rows if not row.problem]:
        content = msgspec.json.encode(ids)
        db.session.add(ImportChunk(import_id=import_id, number=end, content=content))
    job.rows += len(rows)
    _record(job, rows, end)
    return True


@transactional
def _pay_next(import_id: int, actor: Actor) -> bool:
    job, program = runs.lock(import_id), current_program()
    if job.state != ImportState.RUNNING:
        return False
    gift = gift_of(job)
    if job.started_at is None:
        _check(program, gift, actor)
        _start(job)
    later = _chunks(import_id).where(ImportChunk.number > job.position)
    if (chunk := db.session.execute(later.order_by(ImportChunk.number).limit(1)).first()) is None:
        job.state = ImportState.DONE
        runs.drop_file(job)
        return False
    ids = msgspec.json.decode(chunk.content)
    _record(job, _give(import_id, gift, ids, Run(program, actor, {}, import_id)), chunk.number)
    allowed = lists.allowed_for(import_id)
    if allowed is None or job.gross_points > allowed.points:
        why = "It would now give more points than its preview showed."
        raise Refusal(Reason.FORBIDDEN, why)
    return True


def _start(job: Import) -> None:
    """The run counts afresh, but for those whom the preview left out."""
    job.started_at, job.position = clock.now(), 0
    job.created = job.unchanged = job.net_points = job.gross_points = job.largest = 0
    job.tallies = {_LEFT_OUT + reason: count for reason, count in reasons_left_out(job).items()}


def _give(import_id: int, gift: Gift, ids: Sequence[int], run: Run) -> list[Row]:
    """A row's line is its member's id. It has no cells, so nothing personal is ever kept."""
    given = {name: value for name, value in asdict(gift).items() if value}
    rows = [
        Row(each, [], given | {"member": each, "import_key": f"group {import_id} {each}:1"})
        for each in ids
    ]
    gone = select(Member.id).where(Member.id.in_(ids), Member.merged_into_id.is_not(None))
    if run.writes:
        accounts.lock_all(ids)  # so that nobody is merged between here and their reward
    merged = set(db.session.scalars(gone))
    RewardBatch([row for row in rows if row.line not in merged], run).apply()
    for row in rows:
        if row.line in merged:
            row.reject(_MERGED)
        elif "needs_erased" in (row.tallies or {}):
            row.reject("The account is closed.")
        if row.problem:
            row.count(_LEFT_OUT + row.problem)
    return rows


def _record(job: Import, rows: list[Row], position: int) -> None:
    if rows:
        runs.record(job, rows)
    job.position, job.claimed_until = position, clock.now() + runs.CLAIM


def _chunks(import_id: int) -> Select[int, bytes]:
    return select(ImportChunk.number, ImportChunk.content).filter_by(import_id=import_id)


def reasons_left_out(job: Import) -> dict[str, int]:
    """How many members, by the reason."""
    return {
        name.removeprefix(_LEFT_OUT): count
        for name, count in sorted((job.tallies or {}).items())
        if name.startswith(_LEFT_OUT)
    }


def left_out(job: Import) -> Iterator[tuple[Member, str]]:
    query = select(ImportProblem.line, ImportProblem.reason).filter_by(import_id=job.id)
    for batch in in_batches(query, ImportProblem.line, BATCH):
        reasons = {row.line: row.reason for row in batch}
        yield from ((member, reasons[member.id]) for member in _members(list(reasons)))


def recipients(job: Import) -> Iterator[Member]:
    """Those who will be paid or, once it has started, who have been."""
    if job.started_at is None:
        for [chunk] in in_batches(_chunks(job.id), ImportChunk.number, size=1):
            yield from _members(msgspec.json.decode(chunk.content))
        return
    paid = select(Transaction.id, Transaction.member_id).filter_by(
        import_id=job.id, type=TransactionType.REWARD
    )
    for batch in in_batches(paid, Transaction.id, BATCH):
        yield from _members([row.member_id for row in batch])


def _members(ids: list[int]) -> Sequence[Member]:
    return db.session.scalars(select(Member).where(Member.id.in_(ids)).order_by(Member.id)).all()


def twin_of(job: Import) -> Import | None:
    """The latest other one with the same filters and gift, that was confirmed and stands."""
    same = select(Import).filter_by(kind=GROUP_REWARD, file_digest=job.file_digest)
    others = same.where(Import.id != job.id, Import.state.in_(_STANDING))
    return db.session.scalar(others.order_by(Import.id.desc()).limit(1))
