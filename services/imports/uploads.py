"""Lists uploaded in the console. They wait in the database for any node's background worker."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import IO

from sqlalchemy import select

from models.audit import Action
from models.base import db
from models.imports import Import, ImportChunk, ImportProblem, ImportState
from services.base import audit
from services.base.actors import Actor
from services.base.database.paging import Page, in_batches, newest_first
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.desk import lists
from services.imports import runs, tables
from services.imports.headings import REJECT_COLUMNS
from services.imports.options import Options
from services.imports.stored_files import CHUNK
from services.imports.worker import work_on_next as work_on_next

UPLOADING = 2**62  # a claim that keeps workers away until the whole file is stored


def upload(kind: str, name: str, file: IO[bytes], options: Options, actor: Actor) -> int:
    tables.refuse_if_oversized(file.seek(0, 2))
    file.seek(0)
    import_id, digest = _create(kind, name, options, actor), hashlib.sha256()
    for number, content in enumerate(iter(partial(file.read, CHUNK), b"")):
        digest.update(content)
        _store(import_id, number, content)
    _hand_over(import_id, digest.hexdigest())
    return import_id


@transactional
def _create(kind: str, name: str, options: Options, actor: Actor) -> int:
    job = runs.new_import(kind, name, "", options, actor)
    job.claimed_until = UPLOADING
    db.session.add(job)
    db.session.flush()
    audit.record(actor, Action.IMPORT_UPLOADED, f"Import {job.id} of {kind}")
    return job.id


@transactional
def _store(import_id: int, number: int, content: bytes) -> None:
    _lock_uploading(import_id)
    db.session.add(ImportChunk(import_id=import_id, number=number, content=content))


@transactional
def _hand_over(import_id: int, digest: str) -> None:
    job = _lock_uploading(import_id)
    job.file_digest, job.claimed_until = digest, 0


def _lock_uploading(import_id: int) -> Import:
    if (job := runs.lock(import_id)).finished_at is not None:
        raise Refusal(Reason.INVALID, job.failure or "The upload was given up. Send it again.")
    return job


def is_open(job: Import) -> bool:
    """Whether it can still be checked again or discarded."""
    return job.finished_at is None and job.state in (ImportState.PREVIEWED, ImportState.FAILED)


@transactional
def check_again(import_id: int, options: Options) -> None:
    job = _lock_open(import_id)
    runs.reset(job)
    job.layout_key = job.layout_key or ""  # so that no remembered choice replaces these
    job.state, job.options, job.claimed_until = ImportState.CHECKING, asdict(options), 0


@transactional
def confirm(import_id: int, actor: Actor) -> None:
    job = runs.lock(import_id)
    if job.state == ImportState.PREVIEWED:
        job.actor, job.user_id = actor.name, actor.user_id
        lists.request_import(job, actor)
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


def every_import() -> Iterator[Import]:
    """Newest first."""
    page = history(None)
    yield from page.items
    while page.older:
        yield from (page := history(page.older)).items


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
        if cells:  # else the row was about someone who has been erased
            yield [*(cells + [""] * kept)[:kept], line, reason, *filter(None, cells[width:])]
