"""An .xlsx workbook's sheets, as rows of text."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from services.base import bounds
from services.base.refusals import Reason, Refusal

# A sheet is held whole, as a rectangle, so one far-flung cell could take gigabytes.
MOST_CELLS = 5_000_000
_ZERO_PADDED = r"0[0\\ -]*0"  # a number format such as 000000, or 0000\-0000
_UNREADABLE = (KeyError, ValueError, TypeError, SyntaxError)  # as openpyxl reports damage
_FILLED_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,3})(\d{1,10})["'][^>]*(?<!/)>""")


def sheets(path: Path) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    try:
        _refuse_if_oversized(path)
        if _pads_with_zeros(path):
            yield from _sheets_as_shown(path)
            return
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        for name in workbook.sheet_names:
            yield name, _rows(workbook.get_sheet_by_name(name))
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, *_UNREADABLE):
        why = "This file is not a table, or the workbook is damaged. Save it as CSV or .xlsx."
        raise Refusal(Reason.INVALID, why) from None


def _refuse_if_oversized(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > bounds.MAX_FILE_BYTES:
            limit = bounds.MAX_FILE_BYTES // 2**20
            why = f"Unpacked, the workbook is over the limit of {limit} MB. Save it as CSV."
            raise Refusal(Reason.INVALID, why)
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        cells = 0
        for name in (each for each in archive.namelist() if each.endswith(".xml")):
            height, width, tail = 0, 0, b""
            with archive.open(name) as part:
                while chunk := part.read(2**20):
                    found = _FILLED_CELL.findall(tail + chunk)
                    height = max([height, *(int(row) for _, row in found)])
                    width = max([width, *map(_column_number, {column for column, _ in found})])
                    tail = chunk[-200:]
                    if cells + height * width > MOST_CELLS:
                        why = f"The workbook spans over {MOST_CELLS:,} cells. Save it as CSV."
                        raise Refusal(Reason.INVALID, why)
            cells += height * width


def _pads_with_zeros(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    return bool(re.search(f'formatCode="{_ZERO_PADDED}"'.encode(), styles))


def _sheets_as_shown(path: Path) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """Slower, but it sees formats: the number 4217 shown as 004217 is another member's card."""
    import openpyxl

    def shown(cell: Any) -> str:
        text = "" if cell.value is None else _as_text(cell.value)
        if (
            cell.data_type == "n"
            and text.isdigit()
            and re.fullmatch(_ZERO_PADDED, cell.number_format)
        ):
            return text.zfill(cell.number_format.count("0"))
        return text

    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state the wrong size
            yield sheet.title, enumerate([[shown(cell) for cell in row] for row in sheet.rows], 1)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[str]]]:
    if sheet.start is not None:
        for line, row in enumerate(sheet.iter_rows(), 1):
            yield line, [_as_text(cell) for cell in row]


def _as_text(cell: object) -> str:
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        if abs(cell) >= 1e15:  # Excel keeps only 15 digits, so this one has lost some
            return f"{cell:.5E}"
        return str(int(cell)) if cell == int(cell) else str(cell)
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell)
