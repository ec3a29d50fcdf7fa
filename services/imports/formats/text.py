"""CSV and its kin, in any common encoding and with any common delimiter."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from services.base.refusals import invalid
from services.imports.formats.sheets import Line, Sheet, refused

_TOP_LINES = 100
_LONGEST_LINE = 100_000
_DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_NOT_A_TABLE = "This file is not a table. Save the list as CSV or .xlsx."


def sheet(
    path: Path, start: bytes, encoding: str | None, is_heading: Callable[[str], bool]
) -> Sheet:
    warnings: list[str] = []
    found = encoding or _detect_encoding(path, start, warnings)
    delimiter = _detect_delimiter(list(islice(_lines(path, found), _TOP_LINES)), is_heading)

    def read(_: Sheet) -> Generator[Line]:
        return _rows(_lines(path, found), delimiter, is_heading)

    return Sheet("", read, delimiter=delimiter, warnings=warnings)


def _detect_encoding(path: Path, start: bytes, warnings: list[str]) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    if len(_CONTROL_BYTE.findall(start)) > max(len(start) // 50, 4):
        raise refused(_NOT_A_TABLE)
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


def _lines(path: Path, encoding: str) -> Iterator[str]:
    number = 0
    try:
        with path.open(encoding=encoding, errors="surrogateescape", newline="") as file:
            for number, line in enumerate(iter(partial(file.readline, _LONGEST_LINE), ""), 1):
                if "\0" in line and number == 1:
                    raise refused(_NOT_A_TABLE)
                if len(line) == _LONGEST_LINE:
                    why = f"Line {number} is over the limit of {_LONGEST_LINE:,} characters."
                    raise refused(why)
                if not line.isascii() and _ESCAPED_BYTE.search(line):
                    raise UnicodeError
                yield line.removeprefix("\ufeff")
    except UnicodeError:
        name = "Windows-1252" if encoding == "cp1252" else encoding
        why = f"Line {number or 1} is not {name} text. Save the file as UTF-8, or as .xlsx."
        raise invalid("encoding", why) from None
    except LookupError:
        raise refused(f"{encoding} is not a text encoding.") from None


def _detect_delimiter(top: list[str], is_heading: Callable[[str], bool]) -> str:
    """The one that finds the most headings, or else that splits the most lines alike."""
    if top and (declared := re.match(r'"?sep=(.)', top[0], re.IGNORECASE)):
        return declared[1] if declared[1] in _DELIMITERS else ","

    def merit(delimiter: str) -> tuple[int, int]:
        split = [line.split(delimiter, 300) for line in top]
        headings = max((sum(map(is_heading, set(cells))) for cells in split), default=0)
        widths = Counter(len(cells) for cells in split if len(cells) > 1)
        return headings, max(widths.values(), default=0)

    present = [each for each in _DELIMITERS if each == "," or any(each in line for line in top)]
    best = max(present, key=merit)
    # In a list of one column, no delimiter splits the heading.
    alone = any(is_heading(line) and best not in line for line in top[:1])
    return "," if alone and merit(best)[0] == 1 else best


def _rows(
    lines: Iterator[str], delimiter: str, is_heading: Callable[[str], bool]
) -> Generator[Line]:
    written: list[str] = []  # the lines of the row that is being read

    def kept() -> Iterator[str]:
        for each in lines:
            written.append(each)
            yield each

    reader = csv.reader(kept(), delimiter=delimiter, skipinitialspace=True)
    line, width, most_headings = 1, 0, 0
    try:
        for cells in reader:
            if len(written) > 1 and width and _swallows_rows(written, cells, delimiter, width):
                raise csv.Error
            if line <= _TOP_LINES and (found := sum(map(is_heading, cells[:300]))) > most_headings:
                width, most_headings = len(cells), found
            yield line, cells
            line = reader.line_num + 1
            written.clear()
    except csv.Error:
        raise refused(f"A quotation mark on line {line} is never closed.") from None


def _swallows_rows(written: list[str], cells: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines is really rows that follow a stray quotation mark."""
    try:
        list(csv.reader(written, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        if len(cells) != width or "end of data" in str(error):
            return True
    own, *later = ([_shape(cell) for cell in each.split(delimiter)] for each in written)
    telling = [(place, shape) for place, shape in enumerate(own) if shape in ("number", "email")]
    return any(
        len(shapes) >= width
        and shapes[0] == own[0]
        and any(shapes[place : place + 1] == [shape] for place, shape in telling)
        and all(shapes[place : place + 1] in ([shape], [""]) for place, shape in telling)
        for shapes in later
    )


def _shape(cell: str) -> str:
    if not (text := cell.strip().strip("\"'")):
        return ""
    if "@" in text:
        return "email"
    return "number" if re.fullmatch(r"\S*\d\S*|[\d ()+.-]+", text) else "words"
