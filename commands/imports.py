"""Importing a list of members or rewards."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from commands.support import note, open_app, print_json
from models.imports import Import, ImportKind
from services.base import bounds
from services.base.actors import OPERATOR
from services.base.refusals import Reason, Refusal
from services.imports import runs, uploads
from services.imports.staging import Options, Result

_HINTS = {
    "date_order": "Say which with --date-order dmy or --date-order mdy.",
    "encoding": "Or name its encoding with --encoding.",
}


@click.command("import")
@click.argument("kind", type=click.Choice([each.value for each in ImportKind]))
@click.argument(
    "file", type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)
)
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 03/04/2026.")
@click.option("--batch", metavar="NAME", help="Credit rewards that have no reference once more.")
@click.option("--update-status", is_flag=True, help="Also set known members' statuses and blocks.")
@click.option("--encoding", help="The file's encoding, if it is not found by itself.")
def import_list(kind: str, file: Path, dry_run: bool, **chosen: Any) -> None:
    """Load members or rewards from CSV or .xlsx.

    Good rows go in, and bad rows are reported. A run that is stopped resumes when run again.
    """
    open_app(bulk_writes=True)
    chosen["batch"] = bounds.optional_text(chosen["batch"], "batch")
    options = Options(**chosen)
    with _seekable(file) as path, _stage(kind, path, options) as staged:
        for warning in staged.warnings:
            note(f"Warning: {warning}")
        if dry_run:
            job = _preview(staged, runs.new_import(kind, file.name, "", options, OPERATOR))
        else:
            job = _run(staged, runs.start_or_resume(kind, path, file.name, options, OPERATOR))
    if job.known_by_values:
        note(
            f"Rows with no reference that were credited before, and skipped: "
            f"{job.known_by_values:,}. To credit a like list again on purpose, add --batch NAME."
        )
    if dry_run:
        note(f"This was a dry run, so nothing changed. It would move {job.net_points:,} points.")
    print_json({result.value: getattr(job, result.value) for result in Result})
    if job.rejected:
        click.get_current_context().exit(1)


@contextmanager
def _seekable(file: Path) -> Iterator[Path]:
    """A list is read more than once, so one from a pipe is copied first."""
    if file.is_file():
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "list"
        with click.open_file(str(file), "rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield copy


def _stage(kind: str, path: Path, options: Options) -> runs.StagedList:
    try:
        return runs.StagedList(kind, path, options)
    except Refusal as refusal:
        hints = [_HINTS[field] for field in refusal.fields if field in _HINTS]
        raise Refusal(Reason.INVALID, " ".join([refusal.sentence, *hints])) from None


def _progress(rows: int) -> Any:
    hidden = not sys.stderr.isatty()
    return click.progressbar(length=rows, file=sys.stderr, show_pos=True, hidden=hidden)


def _preview(staged: runs.StagedList, job: Import) -> Import:
    with _progress(staged.rows) as bar:
        for rows in staged.preview(OPERATOR):
            runs.count(job, rows)
            bar.update(len(rows))
            for row in (each for each in rows if each.problem):
                note(f"Line {row.line}: {row.problem}")
    return job


def _run(staged: runs.StagedList, import_id: int) -> Import:
    with _progress(staged.rows) as bar:
        for done in staged.run(import_id, OPERATOR):
            bar.update(done - bar.pos)
    for line, reason, _ in uploads.each_problem(import_id):
        note(f"Line {line}: {reason}")
    return runs.get(import_id)
