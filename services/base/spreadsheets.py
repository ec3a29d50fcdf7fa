"""Writing rows that a spreadsheet opens as data, never as formulas."""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import islice
from typing import IO

import xlsxwriter

from services.base.refusals import Reason, Refusal

_BYTE_ORDER_MARK = "\ufeff"  # without it, Excel reads UTF-8 as a local code page
_MOST_WORKBOOK_ROWS = 1_048_576
# Text that already starts with apostrophes gains one too, so that unescaping is exact.
_NEEDS_ESCAPE = re.compile(r"'*\s*[=+\-@]|'*[\t\r]|'+[^'\d]*\d[^']*$")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')

Rows = Iterable[Sequence[object]]


def escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _NEEDS_ESCAPE.match(cell) else cell


def unescape(text: str) -> str:
    """Other systems also put an apostrophe before a number, to keep its zeros."""
    if text.startswith("'") and _NEEDS_ESCAPE.match(text):
        return text[1:]
    keeps_zeros = _TEXT_FORMULA.fullmatch(text)  # ="004217", as other systems export it
    return keeps_zeros[1] if keeps_zeros else text


def csv_chunks(rows: Rows, *, for_excel: bool) -> Iterator[str]:
    remaining = iter(rows)
    try:
        if for_excel:
            yield _BYTE_ORDER_MARK
        while batch := list(islice(remaining, 500)):
            text = io.StringIO()
            csv.writer(text).writerows(map(escape, row) for row in batch)
            yield text.getvalue()
    finally:
        if isinstance(remaining, Generator):
            remaining.close()  # an abandoned download must end its snapshot


def write_workbook(rows: Rows, file: IO[bytes]) -> None:
    """Text stays text here, so card numbers keep their leading zeros."""
    with xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, 20, 18)
        for number, row in enumerate(rows):
            if number == _MOST_WORKBOOK_ROWS:
                why = f"A workbook holds at most {number:,} rows. Export CSV instead."
                raise Refusal(Reason.INVALID, why)
            for column, cell in enumerate(row):
                if isinstance(cell, str):
                    # A workbook needs no escape, but a reader would take one off.
                    sheet.write_string(number, column, escape(cell) if cell[:1] == "'" else cell)
                elif cell is not None:
                    sheet.write_number(number, column, cell)
