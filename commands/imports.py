"""Importing a list, listing the imports, and undoing one."""

import gc
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import click

from commands.support import note, open_app, print_json
from models.imports import Import, ImportKind
from services.base import bounds, calendar
from services.base.actors import OPERATOR
from services.base.refusals import Reason, Refusal
from services.imports import options, runs, summaries, undoing, uploads
from services.imports.options import DateOrder, DecimalMark, Options, Rounding
from services.imports.sources import Notice
from services.imports.staged import StagedList
from services.imports.staging import Result


class _Imports(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Flags may come before the kind, as in `import --dry-run members FILE`."""
        with_values = [
            each for each in _FLAGS if isinstance(each, click.Option) and not each.is_flag
        ]
        takes_a_value = {name for each in with_values for name in each.opts}
        for place, argument in enumerate(args):
            if argument in self.commands and not (place and args[place - 1] in takes_a_value):
                args = [argument, *args[:place], *args[place + 1 :]]
                break
        return super().parse_args(ctx, args)


@click.group("import", cls=_Imports)
def import_list() -> None:
    """Load a list from CSV or a workbook, or undo one."""


def _flag(*names: str, **about: Any) -> click.Option:
    return click.Option(names, **about)


_FLAGS: list[click.Parameter] = [
    click.Argument(
        ["file"], type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)
    ),
    _flag("--dry-run", is_flag=True, help="Say what would happen, and change nothing."),
    _flag(
        "--column",
        "columns",
        multiple=True,
        metavar="'HEADING=column'",
        help="Read that heading as our column. With nothing after =, ignore it.",
    ),
    _flag("--set", "constants", multiple=True, metavar="column=VALUE", help="Give every row this."),
    _flag(
        "--value",
        "values",
        multiple=True,
        metavar="'column:THEIRS=OURS'",
        help="Translate a status, a tier or a code.",
    ),
    _flag("--sheet", metavar="NAME", help="The workbook's sheet to read."),
    _flag("--round", type=click.Choice(get_args(Rounding)), help="Accept fractions of a point."),
    _flag("--decimal-mark", type=click.Choice(get_args(DecimalMark)), help="How to read 1.500."),
    _flag("--date-order", type=click.Choice(get_args(DateOrder)), help="How to read 03/04/26."),
    _flag("--batch", metavar="NAME", help="Credit rewards that have no reference once more."),
    _flag(
        "--update-status",
        is_flag=True,
        help="Also set known members' statuses and blocks, and overrule what staff did by hand.",
    ),
    _flag("--encoding", help="The file's encoding, if it is not found by itself."),
]


def _load(file: Path, dry_run: bool, **flags: Any) -> None:
    kind = click.get_current_context().command.name or ""
    open_app(bulk_writes=True)
    flags["batch"] = bounds.optional_text(flags["batch"], "batch")
    flags["columns"] = options.read_columns(flags["columns"])
    flags["constants"] = options.read_constants(flags["constants"])
    flags["values"] = options.read_values(flags["values"])
    chosen = Options(**flags)
    with _seekable(file) as path, _fewer_collections(), StagedList(kind, chosen) as staged:
        _read(staged, path)
        if dry_run:
            job = _preview(staged, runs.new_import(kind, file.name, "", chosen, OPERATOR))
        else:
            job = _run(staged, runs.start_or_resume(kind, path, file.name, chosen, OPERATOR))
    _tell(summaries.warnings(job, staged.unknown_values()), "Warning: ")
    _tell(summaries.notes(job))
    note(summaries.totals(job))
    if dry_run:
        note(f"This was a dry run, so nothing changed. It would move {job.net_points:,} points.")
    else:
        note(f"This was import {job.id}. It moved {job.net_points:,} points.")
    print_json(_counts(job))
    if job.rejected:
        click.get_current_context().exit(1)


for _kind in ImportKind:
    _help = (
        f"Load {_kind} from CSV or a workbook.\n\nGood rows go in, and bad rows are reported. "
        "A run that is stopped resumes when run again."
    )
    import_list.add_command(click.Command(_kind.value, None, _load, _FLAGS, help=_help))


@import_list.command("list")
def list_imports() -> None:
    """Print a JSON line for each import, newest first."""
    open_app()
    for job in uploads.every_import():
        about = {"id": job.id, "kind": job.kind, "state": job.state, "file": job.file_name}
        when = calendar.to_datetime(job.created_at).isoformat(timespec="seconds")
        moved = job.net_points if job.started_at else 0
        print_json(about | {"by": job.actor, "at": when, **_counts(job), "points": moved})


@import_list.command("undo")
@click.argument("import_id", metavar="ID", type=int)
def undo_import(import_id: int) -> None:
    """Void what an import credited, and give back what it took.

    Points that are spent or held stay, and are reported. Load a corrected list afterwards.
    """
    open_app(bulk_writes=True)
    if was_undone := runs.get(import_id).undone_at:
        note(f"Import {import_id} had been undone already, so nothing changed.")
    undoing.begin(import_id, OPERATOR)
    for _ in undoing.run(import_id, OPERATOR):
        pass
    for card, reference, points in undoing.leftovers(import_id):
        note(f"Member {card} keeps {points:,} points{f' of {reference}' if reference else ''}.")
    job = runs.get(import_id)
    if not was_undone:
        note(" ".join(summaries.undo(job)))
    moved = {"taken": "undo_taken", "given_back": "undo_given", "left": "undo_left"}
    print_json({"id": job.id} | {name: job.tally(tally) for name, tally in moved.items()})


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """A batch's rows die together, so frequent searches for cycles among them are waste."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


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


def _read(staged: StagedList, path: Path) -> None:
    try:
        staged.read(path)
    except Refusal as refusal:
        way_out = "Or name its encoding with --encoding." if "encoding" in refusal.fields else ""
        sentence = f"{refusal.sentence} {refusal.subject or way_out}".strip()
        raise Refusal(Reason.INVALID, sentence) from None
    for reading in staged.readings():
        note(reading)
    _tell(staged.notices(), "Warning: ")


def _tell(notices: Iterable[Notice], prefix: str = "") -> None:
    for sentence, flags in notices:
        note(f"{prefix}{sentence} {flags}".strip())


def _counts(job: Import) -> dict[str, int]:
    return {result.value: getattr(job, result.value) for result in Result}


def _progress(staged: StagedList) -> Any:
    hidden, rows = not sys.stderr.isatty(), staged.staging.count
    return click.progressbar(length=rows, file=sys.stderr, show_pos=True, hidden=hidden)


def _preview(staged: StagedList, job: Import) -> Import:
    with _progress(staged) as bar:
        for rows in runs.preview(staged, OPERATOR):
            runs.count(job, rows)
            bar.update(job.rows_done - bar.pos)
            for row in (each for each in rows if each.problem):
                note(f"Line {row.line}: {row.problem}")
    return job


def _run(staged: StagedList, import_id: int) -> Import:
    with _progress(staged) as bar:
        for done in runs.run(staged, import_id, OPERATOR):
            bar.update(done - bar.pos)
            gc.collect(0)  # the batch has just died, and is quickest to free while it is in cache
    for line, reason, _ in uploads.each_problem(import_id):
        note(f"Line {line}: {reason}")
    return runs.get(import_id)
