"""Lists uploaded in the console. They wait in the database for any node's background worker."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import IO

from sqlalchemy import select

from models.audit import Action
from models.base import db
from models.imports import Import, ImportChunk, ImportProblem, ImportState
from services.base import audit, clock
from services.base.actors import Actor
from services.base.database import faults
from services.base.database.paging import Page, in_batches, newest_first
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.desk import adjustments
from services.imports import runs, tables
from services.imports.staging import REJECT_COLUMNS, Options, Row

_CHUNK = 2**20
_SAMPLE = 10
_UPLOADING = 2**62  # a claim that keeps workers away until the whole file is stored


def upload(kind: str, name: str, file: IO[bytes], options: Options, actor: Actor) -> int:
    tables.refuse_if_oversized(file.seek(0, 2))
    file.seek(0)
    import_id, digest = _create(kind, name, options, actor), hashlib.sha256()
    for number, content in enumerate(iter(partial(file.read, _CHUNK), b"")):
        digest.update(content)
        _store(import_id, number, content)
    _hand_over(import_id, digest.hexdigest())
    return import_id


@transactional
def _create(kind: str, name: str, options: Options, actor: Actor) -> int:
    job = runs.new_import(kind, name, "", options, actor)
    job.claimed_until = _UPLOADING
    db.session.add(job)
    db.session.flush()
    audit.record(actor, Action.IMPORT_UPLOADED, f"Import {job.id} of {kind}")
    return job.id


@transactional
def _store(import_id: int, number: int, content: bytes) -> None:
    db.session.add(ImportChunk(import_id=import_id, number=number, content=content))


@transactional
def _hand_over(import_id: int, digest: str) -> None:
    job = runs.lock(import_id)
    job.file_digest, job.claimed_until = digest, 0


def options_of(job: Import) -> Options:
    return Options(**{each.name: job.options[each.name] for each in fields(Options)})


def is_open(job: Import) -> bool:
    """Whether it can still be checked again or discarded."""
    return job.finished_at is None and job.state in (ImportState.PREVIEWED, ImportState.FAILED)


@transactional
def check_again(import_id: int, options: Options) -> None:
    job = _lock_open(import_id)
    runs.reset(job)
    job.state, job.options, job.claimed_until = ImportState.CHECKING, asdict(options), 0


@transactional
def confirm(import_id: int, actor: Actor) -> None:
    job = runs.lock(import_id)
    if job.state == ImportState.PREVIEWED:
        job.actor, job.user_id = actor.name, actor.user_id
        adjustments.request_import(job, actor)
    elif job.state not in (ImportState.AWAITING_APPROVAL, ImportState.RUNNING, ImportState.DONE):
        raise Refusal(Reason.INVALID, "This list has no preview to confirm.")


@transactional
def discard(import_id: int, actor: Actor) -> None:
    job = _lock_open(import_id)
    job.state = ImportState.DISCARDED
    runs.reset(job)
    runs.drop_file(job)
    audit.record(actor, Action.IMPORT_DISCARDED, f"Import {job.id} of {job.kind}")


def _lock_open(import_id: int) -> Import:
    if not is_open(job := runs.lock(import_id)):
        raise Refusal(Reason.INVALID, "This import is already under way, or has ended.")
    return job


def history(before: int | None) -> Page[Import]:
    return newest_first(select(Import), Import.id, before)


def problems(import_id: int, limit: int) -> Sequence[ImportProblem]:
    query = select(ImportProblem).filter_by(import_id=import_id).order_by(ImportProblem.line)
    return db.session.scalars(query.limit(limit)).all()


def each_problem(import_id: int) -> Iterator[tuple[int, str, list[str]]]:
    query = select(ImportProblem.line, ImportProblem.reason, ImportProblem.cells)
    for batch in in_batches(query.filter_by(import_id=import_id), ImportProblem.line):
        yield from ((row.line, row.reason, row.cells) for row in batch)


def rejects_file(job: Import) -> Iterator[list[object]]:
    """The rejected rows as they were written, each with its line and reason."""
    kept = len(job.headings) - 2 * (tuple(job.headings[-2:]) == REJECT_COLUMNS)
    width = len(job.headings)
    yield [*job.headings[:kept], *REJECT_COLUMNS]
    for line, reason, cells in each_problem(job.id):
        yield [*(cells + [""] * kept)[:kept], line, reason, *filter(None, cells[width:])]


def work_on_next() -> Iterator[None]:
    """Preview or run one waiting upload, pausing after each batch so that the caller can stop."""
    waiting = select(Import.id).where(
        Import.state.in_([ImportState.CHECKING, ImportState.RUNNING]),
        Import.user_id.is_not(None),
        Import.claimed_until <= clock.now(),
    )
    import_id = db.session.scalar(waiting.order_by(Import.id).limit(1))
    if import_id is None or not _claim(import_id):
        return
    job = runs.get(import_id)
    actor, checking = Actor(job.actor, user_id=job.user_id), job.state == ImportState.CHECKING
    try:
        with (
            _as_file(import_id) as path,
            runs.StagedList(job.kind, path, options_of(job)) as staged,
        ):
            for _ in (
                _preview(import_id, staged, actor) if checking else staged.run(import_id, actor)
            ):
                yield
    except Refusal as refusal:
        fail(import_id, refusal.sentence, next(iter(refusal.fields), None))
    except faults.OUTAGES:
        raise  # the claim runs out, and the import resumes
    except Exception:
        fail(import_id, "The server failed while reading this list. Its log has the cause.")
        raise


@transactional
def _claim(import_id: int) -> bool:
    job = runs.lock(import_id)
    if job.claimed_until > clock.now() or job.state not in (
        ImportState.CHECKING,
        ImportState.RUNNING,
    ):
        return False
    job.claimed_until = clock.now() + runs.CLAIM
    return True


@contextmanager
def _as_file(import_id: int) -> Iterator[Path]:
    chunks = select(ImportChunk.number, ImportChunk.content).filter_by(import_id=import_id)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "list"
        with path.open("wb") as file:
            for [chunk] in in_batches(chunks, ImportChunk.number, size=1):
                file.write(chunk.content)
        yield path


def _preview(import_id: int, staged: runs.StagedList, actor: Actor) -> Iterator[None]:
    done = 0
    for rows in staged.preview(actor):
        _record_preview(import_id, staged, rows, done)
        done += len(rows)
        yield
    _record_preview(import_id, staged, [], done)


@transactional
def _record_preview(import_id: int, staged: runs.StagedList, rows: list[Row], done: int) -> None:
    job = runs.lock(import_id)
    if job.state != ImportState.CHECKING or job.rows_done != done:
        return  # an earlier worker recorded this batch before it stopped
    job.rows, job.headings, job.warnings = staged.rows, staged.headings, staged.warnings
    if not rows:
        job.state, job.claimed_until = ImportState.PREVIEWED, 0
        return
    runs.record(job, rows)
    if job.sample is None:
        understood = [row for row in rows if not row.problem][:_SAMPLE]
        sample = [row.values | {"line": row.line, "result": row.result.value} for row in understood]
        job.sample = {"rows": sample}


@transactional
def fail(import_id: int, why: str, option: str | None = None) -> None:
    job = runs.lock(import_id)
    job.state, job.failure, job.failed_option = ImportState.FAILED, why, option
    if job.started_at:
        runs.drop_file(job)
