"""An upload's bytes, which the database holds in chunks until its import ends."""

import csv
import hashlib
import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import xlsxwriter
from sqlalchemy import delete, insert, select

from models.base import db
from models.imports import Import, ImportChunk, ImportState
from services.base.database.paging import in_batches
from services.imports import tables
from services.imports.formats.sheets import Line, refused
from services.imports.kinds import KINDS
from services.imports.options import Options
from services.imports.tables import Table

CHUNK = 2**20

# Takes a row's line, its cells and its sheet's headings. Gives the cells to keep, if any.
Edit = Callable[[int, list[str], tuple[str, ...]], list[str] | None]

_LINE_END = re.compile(r"\r\n|\r|\n")


@contextmanager
def as_file(import_id: int) -> Iterator[Path]:
    chunks = select(ImportChunk.number, ImportChunk.content).filter_by(import_id=import_id)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "list"
        with path.open("wb") as file:
            for [chunk] in in_batches(chunks, ImportChunk.number, size=1):
                file.write(chunk.content)
        yield path


def rewrite(job: Import, edit: Edit, is_personal: Callable[[str], bool]) -> None:
    """Stores the file anew if `edit` changes a row. Every row keeps its line, so a run resumes.

    A worker that has staged the old file sees the new digest, and starts again.
    """
    options = Options.stored(job.options)
    with as_file(job.id) as path, tempfile.TemporaryFile() as file:
        found = tables.find_all(path, KINDS[job.kind].columns, options)
        names = [each.sheet.name for each in found]
        has_changes = any(
            edit(line, cells, tuple(table.headings)) != cells
            for table in found
            for line, cells in table.sheet.rows()
        )
        if not (has_changes or any(map(is_personal, names))):
            return
        if job.state == ImportState.FAILED and any(each.sheet.merges for each in found):
            raise refused("Its merged cells may be why it failed, and a copy would hide them.")
        renamed = {name: f"Sheet {n}" for n, name in enumerate(names, 1) if is_personal(name)}
        if delimiter := found[0].sheet.delimiter:
            _write_text(_edited(found[0], edit), delimiter, file)
        else:
            _write_workbook(found, edit, renamed, file)
        sheet = renamed.get(options.sheet or "", options.sheet)
        job.options = job.options | {"encoding": None, "sheet": sheet}
        file.seek(0)
        _store(job, file)


def _edited(table: Table, edit: Edit) -> Iterator[Line]:
    headings = tuple(table.headings)
    rows = ((line, edit(line, cells, headings)) for line, cells in table.sheet.rows())
    return ((line, cells) for line, cells in rows if cells)


def _write_text(rows: Iterator[Line], delimiter: str, file: IO[bytes]) -> None:
    written = 0
    for line, cells in rows:
        text = io.StringIO()
        text.write("\r\n" * (line - written - 1))
        csv.writer(text, delimiter=delimiter).writerow(cells)
        written += len(_LINE_END.findall(text.getvalue()))
        file.write(text.getvalue().encode())


def _write_workbook(
    found: list[Table], edit: Edit, renamed: dict[str, str], file: IO[bytes]
) -> None:
    try:
        with xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
            for table in found:
                sheet = workbook.add_worksheet(renamed.get(table.sheet.name, table.sheet.name))
                if table.sheet.is_hidden:
                    sheet.hide()
                for line, cells in _edited(table, edit):
                    for column, cell in enumerate(cells):
                        if cell and sheet.write_string(line - 1, column, cell) == -1:
                            raise refused("The sheet is too large for .xlsx.")
    except xlsxwriter.exceptions.XlsxWriterException as error:
        raise refused(str(error)) from None


def _store(job: Import, file: IO[bytes]) -> None:
    db.session.execute(delete(ImportChunk).filter_by(import_id=job.id))
    digest = hashlib.sha256()
    for number, content in enumerate(iter(partial(file.read, CHUNK), b"")):
        digest.update(content)
        chunk = {"import_id": job.id, "number": number, "content": content}
        db.session.execute(insert(ImportChunk), chunk)
    job.file_digest, job.claimed_until = digest.hexdigest(), 0
