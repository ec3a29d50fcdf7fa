"""Previewing and running a list, a batch at a time.

A batch commits with the import's position and counts, so a run that is killed resumes exactly.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import msgspec
from sqlalchemy import delete, select

from models.audit import Action
from models.base import db
from models.imports import Import, ImportChunk, ImportProblem, ImportState
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.imports import tables
from services.imports.options import Options
from services.imports.staged import StagedList
from services.imports.staging import Result, Row, Run
from services.program.current import current_program

CLAIM = 60 * clock.SECOND
_COUNTS = (
    *(result.value for result in Result),
    *("position", "known_by_values", "net_points", "gross_points", "largest"),
)


class FileChangedError(Exception):
    """An erasure has rewritten the upload since it was staged."""


def preview(staged: StagedList, actor: Actor) -> Iterator[list[Row]]:
    """What each batch would do, with nothing written."""
    for units in staged.reader.batches_to_preview():
        staged.reader.understand(units)
        staged.reader.apply(units, Run(current_program(), actor, staged.staging, None))
        yield [row for unit in units for row in unit]


def run(staged: StagedList, import_id: int, actor: Actor) -> Iterator[int]:
    """Yields how many rows are done, after each batch."""
    position, done = _begin(import_id, staged)
    while True:
        yield done
        units, end = staged.staging.units_after(position, staged.reader.batch_rows)
        if not units:
            break
        staged.reader.understand(units)
        position, done = _commit(staged, import_id, units, position, end, actor)
    _finish(import_id)


@transactional
def _commit(
    staged: StagedList, import_id: int, units: list[list[Row]], start: int, end: int, actor: Actor
) -> tuple[int, int]:
    job = lock_for(staged, import_id)
    if job.position == start:  # else another process has done this batch
        # A copy, as a deadlock runs this again.
        units = [[msgspec.structs.replace(row) for row in unit] for unit in units]
        staged.reader.apply(units, Run(current_program(), actor, {}, import_id))
        record(job, [row for unit in units for row in unit])
        _require_within_preview(job)
        job.position = end
    return job.position, job.rows_done


def new_import(kind: str, name: str, digest: str, options: Options, actor: Actor) -> Import:
    """Not yet added to the session."""
    printable = "".join(letter for letter in name if letter.isprintable())
    return Import(
        kind=kind,
        state=ImportState.CHECKING,
        created_at=clock.now(),
        actor=actor.name,
        user_id=actor.user_id,
        file_name=printable[-bounds.MAX_IDENTIFIER :],
        file_digest=digest,
        options=asdict(options),
        **dict.fromkeys(_COUNTS, 0),
    )


def start_or_resume(kind: str, path: Path, name: str, options: Options, actor: Actor) -> int:
    """For the command: the unfinished import of this very file, or a new one."""
    return _start_or_resume(kind, name, tables.digest_of(path), options, actor)


@transactional
def _start_or_resume(kind: str, name: str, digest: str, options: Options, actor: Actor) -> int:
    same_file = select(Import).filter_by(
        kind=kind, file_digest=digest, state=ImportState.RUNNING, user_id=None
    )
    for job in db.session.scalars(same_file):
        if Options.stored(job.options) == options:
            return job.id
    job = new_import(kind, name, digest, options, actor)
    job.state = ImportState.RUNNING
    db.session.add(job)
    db.session.flush()
    audit.record(actor, Action.IMPORT_STARTED, f"Import {job.id} of {kind}")
    return job.id


def get(import_id: int) -> Import:
    if not 0 < import_id <= bounds.MAX_ID or (job := db.session.get(Import, import_id)) is None:
        raise Refusal(Reason.NOT_FOUND, f"There is no import {import_id}.")
    return job


def lock(import_id: int) -> Import:
    db.session.flush()
    db.session.refresh(job := get(import_id), with_for_update={"key_share": True})
    return job


def lock_for(staged: StagedList, import_id: int) -> Import:
    job = lock(import_id)
    if staged.digest not in (None, job.file_digest):
        raise FileChangedError
    return job


def count(job: Import, rows: list[Row]) -> None:
    results, tallies = Counter(r.result for r in rows if r.is_counted), Counter(job.tallies or {})
    for result in Result:
        setattr(job, result.value, getattr(job, result.value) + results[result])
    for row in rows:
        for name, amount in (row.tallies or {}).items():
            tallies[name] += amount
    job.tallies = dict(tallies)
    job.known_by_values = tallies["known_by_values"]
    # Nobody can spend the points of an account that is closed.
    sizes = [abs(row.points) + (row.tallies or {}).get("closed_points", 0) for row in rows]
    job.net_points += sum(row.points for row in rows)
    job.gross_points += sum(sizes)
    job.largest = max(job.largest, *sizes)


def record(job: Import, rows: list[Row]) -> None:
    count(job, rows)
    job.claimed_until = clock.now() + CLAIM
    db.session.add_all(
        ImportProblem(
            import_id=job.id,
            line=row.line,
            loyalty_id=row.values.get("loyalty_id"),
            reason=row.problem[: bounds.MAX_NOTE],
            cells=row.cells,
        )
        for row in rows
        if row.problem
    )


def reset(job: Import) -> None:
    for name in _COUNTS:
        setattr(job, name, 0)
    job.sample = job.tallies = job.failure = job.failed_option = None
    db.session.execute(delete(ImportProblem).filter_by(import_id=job.id))


def drop_file(job: Import) -> None:
    db.session.execute(delete(ImportChunk).filter_by(import_id=job.id))
    job.sample, job.finished_at = None, clock.now()


@transactional
def _begin(import_id: int, staged: StagedList) -> tuple[int, int]:
    job = lock_for(staged, import_id)
    _require_running(job)
    if job.started_at is None:
        if job.user_id is not None:
            # Release 8be9921 previewed only the first two.
            job.options = job.options | {"previewed": _size(job)[: 4 if job.reading else 2]}
        reset(job)
        job.started_at = clock.now()
        staged.describe(job)
    return job.position, job.rows_done


def _size(job: Import) -> list[int]:
    return [job.gross_points, job.largest, job.pooled_points, job.has_partner_codes]


def _require_running(job: Import) -> None:
    if job.state in (ImportState.UNDOING, ImportState.UNDONE):
        raise Refusal(Reason.INVALID, f"Import {job.id} was undone while it ran.")


def _require_within_preview(job: Import) -> None:
    """Staff limits were applied to the preview, so the run may not go beyond it."""
    _require_running(job)
    allowed = job.options.get("previewed", ())
    if any(now > then for now, then in zip(_size(job), allowed, strict=False)):
        raise Refusal(
            Reason.FORBIDDEN,
            "Members or the program changed after the preview, and the list would now move more "
            "points than it showed. Upload it again; rows that went in will be skipped.",
        )


@transactional
def _finish(import_id: int) -> None:
    job = lock(import_id)
    _require_running(job)
    job.state = ImportState.DONE
    drop_file(job)
