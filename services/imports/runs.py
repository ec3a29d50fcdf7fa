"""Previewing and running a list, a batch at a time.

A batch commits with the import's position and counts, so a run that is killed resumes exactly.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Self

import msgspec
from sqlalchemy import delete, select

from models.audit import Action
from models.base import db
from models.imports import Import, ImportChunk, ImportKind, ImportProblem, ImportState
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.imports import member_lists, reward_lists, tables
from services.imports.staging import Options, Result, Row, Staging
from services.program.current import current_program

COLUMNS: dict[str, list[str]] = {
    ImportKind.MEMBERS: member_lists.COLUMNS,
    ImportKind.REWARDS: reward_lists.COLUMNS,
}
BATCH = 500
CLAIM = 60 * clock.SECOND
_COUNTS = (
    *(result.value for result in Result),
    *("position", "known_by_values", "net_points", "gross_points", "largest"),
)


class StagedList:
    """Reads the whole file first, so that one which cannot be understood changes nothing."""

    def __init__(self, kind: str, path: Path, options: Options) -> None:
        self._staging = Staging()
        reader = member_lists.MemberList if kind == ImportKind.MEMBERS else reward_lists.RewardList
        table = tables.read(path, COLUMNS[kind], options.encoding)
        self._list = reader(table, self._staging, options, current_program())
        self.headings, self.warnings, self.rows = (
            table.headings,
            table.warnings,
            self._staging.count,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._staging.close()

    def preview(self, actor: Actor) -> Iterator[list[Row]]:
        """What each batch would do, with nothing written."""
        units, position = self._staging.units_after(0, BATCH)
        while units:
            self._list.understand(units)
            self._list.apply(current_program(), units, self._staging, actor, write=False)
            yield [row for unit in units for row in unit]
            units, position = self._staging.units_after(position, BATCH)

    def run(self, import_id: int, actor: Actor) -> Iterator[int]:
        """Yields how many rows are done, after each batch."""
        position, done = _begin(import_id, self)
        while True:
            yield done
            units, end = self._staging.units_after(position, BATCH)
            if not units:
                break
            self._list.understand(units)
            position, done = self._commit(import_id, units, position, end, actor)
        _finish(import_id)

    @transactional
    def _commit(
        self, import_id: int, units: list[list[Row]], start: int, end: int, actor: Actor
    ) -> tuple[int, int]:
        job = lock(import_id)
        if job.position == start:  # else another process has done this batch
            # A copy, as a deadlock runs this again.
            units = [[msgspec.structs.replace(row) for row in unit] for unit in units]
            self._list.apply(current_program(), units, {}, actor, write=True)
            rows = [row for unit in units for row in unit]
            record(job, rows)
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
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return _start_or_resume(kind, name, digest, options, actor)


@transactional
def _start_or_resume(kind: str, name: str, digest: str, options: Options, actor: Actor) -> int:
    same_file = select(Import).filter_by(
        kind=kind, file_digest=digest, state=ImportState.RUNNING, user_id=None
    )
    for job in db.session.scalars(same_file):
        if job.options == asdict(options):
            return job.id
    job = new_import(kind, name, digest, options, actor)
    job.state = ImportState.RUNNING
    db.session.add(job)
    db.session.flush()
    audit.record(actor, Action.IMPORT_STARTED, f"Import {job.id} of {kind}")
    return job.id


def get(import_id: int) -> Import:
    if (job := db.session.get(Import, import_id)) is None:
        raise Refusal(Reason.NOT_FOUND, f"There is no import {import_id}.")
    return job


def lock(import_id: int) -> Import:
    db.session.flush()
    db.session.refresh(job := get(import_id), with_for_update={"key_share": True})
    return job


def count(job: Import, rows: list[Row]) -> None:
    for result in Result:
        more = sum(row.result is result for row in rows)
        setattr(job, result.value, getattr(job, result.value) + more)
    skipped = (row for row in rows if row.result is Result.UNCHANGED)
    job.known_by_values += sum("import_key" in row.values for row in skipped)
    job.net_points += sum(row.points for row in rows)
    job.gross_points += sum(abs(row.points) for row in rows)
    job.largest = max(job.largest, *(abs(row.points) for row in rows))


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
    job.sample = job.failure = job.failed_option = None
    db.session.execute(delete(ImportProblem).filter_by(import_id=job.id))


def drop_file(job: Import) -> None:
    db.session.execute(delete(ImportChunk).filter_by(import_id=job.id))
    job.sample, job.finished_at = None, clock.now()


@transactional
def _begin(import_id: int, staged: StagedList) -> tuple[int, int]:
    job = lock(import_id)
    if job.started_at is None:
        if job.user_id is not None:
            job.options = job.options | {"previewed": [job.gross_points, job.largest]}
        reset(job)
        job.started_at, job.rows = clock.now(), staged.rows
        job.headings, job.warnings = staged.headings, staged.warnings
    return job.position, job.rows_done


def _require_within_preview(job: Import) -> None:
    """Staff limits were applied to the preview, so the run may not go beyond it."""
    gross, largest = job.options.get("previewed", (job.gross_points, job.largest))
    if job.gross_points > gross or job.largest > largest:
        raise Refusal(
            Reason.FORBIDDEN,
            "Members or the program changed after the preview, and the list would now move more "
            "points than it showed. Upload it again; rows that went in will be skipped.",
        )


@transactional
def _finish(import_id: int) -> None:
    job = lock(import_id)
    job.state = ImportState.DONE
    drop_file(job)
