"""Finding the table in a file, however it was saved."""

import codecs
import csv
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path

from services.base import bounds, spreadsheets
from services.base.refusals import Reason, Refusal, invalid
from services.imports import workbooks

KEY_COLUMN = "loyalty_id"
Line = tuple[int, list[str]]

_HEADER_WITHIN = 100
_LONGEST_LINE = 100_000
_DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


@dataclass
class Table:
    headings: list[str]
    lines: Iterator[Line]  # the rows under the headings that are not empty
    warnings: list[str] = field(default_factory=list)


def heading_key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading).lower()


def refuse_if_oversized(size: int) -> None:
    if size > bounds.MAX_FILE_BYTES:
        raise _no(f"The file is over the limit of {bounds.MAX_FILE_BYTES // 2**20} MB. Split it.")


def read(path: Path, known: Collection[str], encoding: str | None) -> Table:
    refuse_if_oversized(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        return _from_workbook(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise _no("This is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    warnings: list[str] = []
    text = _text_lines(path, encoding or _detect_encoding(path, start, warnings))
    top = list(islice(text, _HEADER_WITHIN))
    delimiter = _detect_delimiter(top, {heading_key(each) for each in known})
    table = _under_headings(_csv_rows(chain(top, text), delimiter))
    if table is None:
        raise _no_headings(any(line.strip() for line in top))
    table.warnings = warnings
    return table


def _from_workbook(path: Path) -> Table:
    found = [(name, t) for name, rows in workbooks.sheets(path) if (t := _under_headings(rows))]
    if not found:
        raise _no_headings(True)
    if len(found) > 1:
        names = " and ".join(name for name, _ in found)
        raise _no(f"The sheets {names} each hold a list. Import them one at a time.")
    return found[0][1]


def _under_headings(rows: Iterable[Line]) -> Table | None:
    tidy = ((line, [_tidy(cell) for cell in cells]) for line, cells in rows)
    filled = (row for row in tidy if any(row[1]))
    for _, headings in islice(filled, _HEADER_WITHIN):
        if heading_key(KEY_COLUMN) in map(heading_key, headings):
            # Lists that were joined end to end repeat their headings.
            return Table(headings, (row for row in filled if row[1] != headings))
    return None


def _tidy(cell: str) -> str:
    cell = cell.strip() if cell.isascii() else cell.strip().strip(_INVISIBLE).strip()
    return spreadsheets.unescape(cell) if cell[:1] in ("'", "=") else cell.strip("\x1a")


def _detect_encoding(path: Path, start: bytes, warnings: list[str]) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    if start.startswith(b"%PDF") or len(_CONTROL_BYTE.findall(start)) > max(len(start) // 50, 4):
        raise _no("This file is not a table. Save the list as CSV or .xlsx.")
    good = bad = 0
    with path.open(encoding="utf-8", errors="surrogateescape") as file:
        while text := file.read(2**20):
            if not text.isascii():
                escaped = len(_ESCAPED_BYTE.findall(text))
                bad += escaped
                good += len(text) - len(text.encode("ascii", "ignore")) - escaped
    if good * 4 >= bad:  # if it is partly UTF-8, reading it names the line that is not
        return "utf-8"
    warnings.append("The file is not UTF-8, so it was read as Windows-1252. Check the accents.")
    return "cp1252"


def _text_lines(path: Path, encoding: str) -> Iterator[str]:
    number = 0
    try:
        with path.open(encoding=encoding, errors="surrogateescape", newline="") as file:
            for number, line in enumerate(iter(partial(file.readline, _LONGEST_LINE), ""), 1):
                if "\0" in line and number == 1:
                    raise _no("This file is not a table. Save the list as CSV or .xlsx.")
                if len(line) == _LONGEST_LINE:
                    raise _no(f"Line {number} is over the limit of {_LONGEST_LINE:,} characters.")
                if not line.isascii() and _ESCAPED_BYTE.search(line):
                    raise UnicodeError
                yield line.removeprefix("\ufeff")
    except UnicodeError:
        name = "Windows-1252" if encoding == "cp1252" else encoding
        why = f"Line {number or 1} is not {name} text. Save the file as UTF-8, or as .xlsx."
        raise invalid("encoding", why) from None
    except LookupError:
        raise _no(f"{encoding} is not a text encoding.") from None


def _detect_delimiter(top: list[str], known: set[str]) -> str:
    """The one that finds the most headings."""
    if top and (declared := re.match(r'"?sep=(.)', top[0], re.IGNORECASE)):
        return declared[1] if declared[1] in _DELIMITERS else ","

    def headings_found(delimiter: str) -> int:
        found = (known.intersection(map(heading_key, line.split(delimiter))) for line in top)
        return max(map(len, found), default=0)

    return max(_DELIMITERS, key=headings_found)


def _csv_rows(text: Iterable[str], delimiter: str) -> Iterator[Line]:
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    line, width = 1, 0
    try:
        for cells in reader:
            if reader.line_num > line and width and _swallows_rows(cells, delimiter, width):
                raise csv.Error
            if not width and heading_key(KEY_COLUMN) in map(heading_key, cells):
                width = len(cells)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise _no(f"A quotation mark on line {line} is never closed.") from None


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    later_lines = (each for cell in cells for each in cell.splitlines()[1:])
    return len(cells) != width or any(each.count(delimiter) >= width - 1 for each in later_lines)


def _no_headings(has_text: bool) -> Refusal:
    if not has_text:
        return _no("The file is empty.")
    return _no(
        f"The file has no {KEY_COLUMN} column. A list is a CSV or .xlsx table "
        "with a row of headings."
    )


def _no(sentence: str) -> Refusal:
    return Refusal(Reason.INVALID, sentence)
