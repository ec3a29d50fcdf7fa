"""The background work on uploads: previewing one, running it, or undoing it."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from sqlalchemy import or_, select

from models.base import db
from models.imports import Import, ImportState
from models.staff import User
from services.base import clock
from services.base.actors import Actor
from services.base.database import faults
from services.base.database.transactions import transactional
from services.base.refusals import Refusal
from services.imports import group_rewards, runs, stored_files, tables, undoing
from services.imports.kinds import KINDS
from services.imports.options import Options
from services.imports.staged import StagedList
from services.imports.staging import Row
from services.program.current import current_program

_SAMPLE = 10
_WITH_A_FILE = (ImportState.CHECKING, ImportState.RUNNING)
_WAITING = select(Import.id).where(
    or_(
        Import.state.in_(_WITH_A_FILE) & Import.user_id.is_not(None),
        (Import.state == ImportState.UNDOING) & Import.undo_user_id.is_not(None),
    )
)


def work_on_next() -> Iterator[None]:
    """Takes one waiting upload, pausing after each batch so that the caller can stop."""
    waiting = _WAITING.where(Import.claimed_until <= clock.now())
    import_id = db.session.scalar(waiting.order_by(Import.id).limit(1))
    if import_id is None or not _claim(import_id):
        return
    job = runs.get(import_id)
    if job.state == ImportState.UNDOING:
        yield from undoing.run(import_id, Actor.of(db.session.get_one(User, job.undo_user_id)))
        return
    try:
        yield from group_rewards.work_on(job) if job.is_group_reward else _read_and_apply(job)
    except runs.FileChangedError:
        return  # it is waiting again
    except Refusal as refusal:
        _fail(import_id, refusal.sentence)
    except faults.OUTAGES:
        raise  # the claim runs out, and the import resumes
    except Exception:
        _fail(import_id, "The server failed while reading this list. Its log has the cause.")
        raise


@transactional
def _claim(import_id: int) -> bool:
    job = runs.lock(import_id)
    if job.claimed_until > clock.now() or job.state not in (*_WITH_A_FILE, ImportState.UNDOING):
        return False
    job.claimed_until = clock.now() + runs.CLAIM
    return True


def _read_and_apply(job: Import) -> Iterator[None]:
    import_id, digest, is_preview = job.id, job.file_digest, job.state == ImportState.CHECKING
    actor = Actor(job.actor, user_id=job.user_id)
    with stored_files.as_file(import_id) as path:
        if is_preview and job.layout_key is None:
            _recall_choices(import_id, _layout_key(job.kind, path))
        with StagedList(job.kind, Options.stored(job.options), digest) as staged:
            try:
                staged.read(path)
                steps = _preview if is_preview else runs.run
                for _ in steps(staged, import_id, actor):
                    yield
            except Refusal as refusal:
                _refuse(staged, import_id, refusal)


def _layout_key(kind: str, path: Path) -> str:
    try:
        return tables.layout_key(kind, tables.find_all(path, KINDS[kind].columns, Options()))
    except Refusal:
        return ""  # reading it will say why


@transactional
def _recall_choices(import_id: int, layout_key: str) -> None:
    """Those of the last upload with the same headings, but for what suits only one list."""
    job = runs.lock(import_id)
    same = select(Import).filter_by(layout_key=layout_key).order_by(Import.id.desc()).limit(1)
    last = db.session.scalar(same) if layout_key else None
    job.layout_key = layout_key
    if last is None or Options.stored(job.options) != Options():
        return
    chosen = Options.stored(last.options)
    codes = KINDS[job.kind].choices(current_program())
    constants = {name: value for name, value in chosen.constants.items() if name in codes}
    chosen = replace(chosen, batch=None, update_status=False, encoding=None, constants=constants)
    if chosen != Options():
        job.options = asdict(chosen) | {"remembered_from": last.id}


def _preview(staged: StagedList, import_id: int, actor: Actor) -> Iterator[int]:
    done = 0
    for rows in runs.preview(staged, actor):
        _record_preview(staged, import_id, rows, done)
        yield (done := done + sum(row.is_counted for row in rows))
    _record_preview(staged, import_id, [], done)


@transactional
def _record_preview(staged: StagedList, import_id: int, rows: list[Row], done: int) -> None:
    job = runs.lock_for(staged, import_id)
    if job.state != ImportState.CHECKING or job.rows_done != done:
        return  # an earlier worker recorded this batch before it stopped
    if job.sample is None:
        staged.describe(job)
        names = KINDS[job.kind].columns.names
        shown = [
            {name: row.values[name] for name in names if name in row.values}
            | {"line": row.line, "result": row.result.value}
            for row in rows
            if not row.problem
        ]
        job.sample = staged.sample() | {"rows": shown[:_SAMPLE]}
    if rows:
        runs.record(job, rows)
    else:
        job.state, job.claimed_until = ImportState.PREVIEWED, 0


@transactional
def _refuse(staged: StagedList, import_id: int, refusal: Refusal) -> None:
    job = runs.lock_for(staged, import_id)
    if job.started_at is None:
        staged.describe(job)
        job.sample = staged.sample()
    _fail(import_id, refusal.sentence, next(iter(refusal.fields), None))


@transactional
def _fail(import_id: int, why: str, option: str | None = None) -> None:
    job = runs.lock(import_id)
    if job.state in _WITH_A_FILE:
        job.state, job.failure, job.failed_option = (
            ImportState.FAILED,
            why.replace("\0", ""),
            option,
        )
        if job.started_at:
            runs.drop_file(job)
