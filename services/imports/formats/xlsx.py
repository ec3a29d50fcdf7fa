"""An .xlsx workbook's sheets, as a spreadsheet shows them.

Calamine sees neither errors, formats nor hidden rows, and holds a sheet whole; openpyxl is many
times slower than the import. So this follows the XML, and leaves formats and dates to openpyxl.
"""

import posixpath
import re
from array import array
from collections.abc import Callable, Generator
from functools import cache, partial

from services.imports.formats import sheets as limits
from services.imports.formats.packages import Attributes, Package
from services.imports.formats.sheets import Line, Merge, Sheet, moment_as_text, number_as_text

WORKBOOK = "xl/workbook.xml"

Shown = Callable[[float], str]

_MOST_STYLES = 100_000
_MOST_MERGES = 200_000
_MOST_WAITING = 2**25  # characters; a few bytes of XML can name a long string many times
_YES = ("1", "true")
_MERGE = re.compile(rb"""mergeCell\s+ref\s*=\s*["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")
_FEW_CELLS = 200_000
_FILLED_CELL = re.compile(rb"""c r=["']([A-Z]{1,3})(\d{1,10})["'][^>/]*>""")
_STRING_END = re.compile(rb"</(?:\w+:)?si>")
_ESCAPE = re.compile("_x(00[0-9A-Fa-f]{2})_")
_DECIMALS = re.compile(r"[^.]*(?<!\\)\.[0#]+[^.0#]*")
_DECORATION = re.compile(r'\[[^]]*\]|[_*].|[\\" ()./+-]')


def sheets(package: Package) -> list[Sheet]:
    targets: dict[str, str] = {}
    by_type: dict[str, str] = {}
    listed: list[Attributes] = []
    properties: Attributes = {}

    def note(tag: str, attributes: Attributes) -> None:
        if tag == "Relationship":
            path = posixpath.normpath(posixpath.join("/xl", attributes["Target"]))[1:]
            targets[attributes["Id"]] = by_type[attributes.get("Type", "").split("/")[-1]] = path
        elif tag == "sheet":
            listed.append({name.rpartition(":")[2]: value for name, value in attributes.items()})
        elif tag == "workbookPr":
            properties.update(attributes)
        if len(listed) > limits.MOST_SHEETS or len(targets) > 4 * limits.MOST_SHEETS:
            raise limits.too_many_sheets()

    package.read("xl/_rels/workbook.xml.rels", note)
    package.read(WORKBOOK, note)
    parts = {targets.get(each.get("id", ""), ""): each for each in listed}
    if not parts or not all(map(package.has, parts)):
        raise limits.damaged()
    merges = _survey(package, list(parts))
    strings = _Strings(package, by_type.get("sharedStrings", "xl/sharedStrings.xml"))
    from_1904 = properties.get("date1904") in _YES
    styles = _styles(package, by_type.get("styles", "xl/styles.xml"), from_1904)
    return [
        Sheet(
            each.get("name", "")[:100],
            partial(_rows, package, part, strings, styles),
            is_hidden=each.get("state", "visible") != "visible",
            merges=merges[part],
        )
        for part, each in parts.items()
    ]


def _survey(package: Package, parts: list[str]) -> dict[str, dict[tuple[int, int], Merge]]:
    """Counts the cells, and finds the merges, which a sheet lists only after its rows."""
    merges: dict[str, dict[tuple[int, int], Merge]] = {part: {} for part in parts}
    cells = 0
    for part, found in merges.items():
        tail = b""
        for chunk in package.survey(part):
            cells += chunk.count(b"/c>") + chunk.count(b":c>")
            for letters, top, bottom in _MERGE.findall(tail + chunk):
                if top != bottom:
                    column = _column(letters.decode())
                    found[int(top), column] = Merge(column, int(top), int(bottom))
            if cells > limits.MOST_CELLS or sum(map(len, merges.values())) > _MOST_MERGES:
                raise limits.too_many_cells()
            tail = chunk[-100:]
    if cells > _FEW_CELLS and sum(_area(package, part) for part in parts) > limits.MOST_CELLS:
        raise limits.too_many_cells()
    return merges


def _area(package: Package, part: str) -> int:
    """Reading would find a far-flung cell too, but only after all those above it."""
    height, columns = 0, {b"A"}
    for chunk in package.chunks(part):
        if found := _FILLED_CELL.findall(chunk):
            height = max(height, int(found[-1][1]))
            columns.update(letters for letters, _ in found)
    return height * (1 + max(_column(letters.decode()) for letters in columns))


class _Text:
    """Gathers what a string or a cell says, without its formula or its phonetic guide."""

    def __init__(self) -> None:
        self.said, self.is_open, self.is_phonetic = "", False, False

    def add(self, text: str) -> None:
        if self.is_open:
            self.said += text
            if len(self.said) > limits.LONGEST_ROW:
                why = f"A cell is over the limit of {limits.LONGEST_ROW:,} characters."
                raise limits.refused(why)


class _Strings:
    """The shared strings, packed, as a Python string for each would take several times the room."""

    def __init__(self, package: Package, part: str) -> None:
        self._packed, self._ends, text = bytearray(), array("I", [0]), _Text()

        def start(tag: str, _: Attributes) -> None:
            text.is_phonetic = text.is_phonetic or tag == "rPh"
            text.is_open = tag == "t" and not text.is_phonetic

        def end(tag: str) -> None:
            text.is_open = False
            if tag == "rPh":
                text.is_phonetic = False
            elif tag == "si":
                self._packed += _unescaped(text.said).encode()
                self._ends.append(len(self._packed))
                text.said = ""
                if len(self._ends) > limits.MOST_CELLS:
                    raise limits.too_many_cells()

        chunks = package.chunks(part) if package.has(part) else ()
        if sum(len(_STRING_END.findall(each)) for each in chunks) > limits.MOST_CELLS:
            raise limits.too_many_cells()
        package.read(part, start, end, text.add)

    def __getitem__(self, number: int) -> str:
        return self._packed[self._ends[number] : self._ends[number + 1]].decode()


def _styles(package: Package, part: str, from_1904: bool) -> dict[str, Shown]:
    """How each style that changes a number's meaning shows it, by the style's number."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS  # type: ignore[import-untyped]

    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    used: list[str] = []
    within = ""

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal within
        if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
            within = tag
        elif (within, tag) == ("numFmts", "numFmt"):
            codes[attributes["numFmtId"][:10]] = attributes["formatCode"][:255]
        elif (within, tag) == ("cellXfs", "xf"):
            used.append(attributes.get("numFmtId", "0")[:10])
        if len(used) + len(codes) > _MOST_STYLES:
            raise limits.damaged()

    package.read(part, start)
    shown = {number: _shown_by(codes.get(number, ""), from_1904) for number in set(used)}
    return {str(style): how for style, number in enumerate(used) if (how := shown[number])}


def _shown_by(code: str, from_1904: bool) -> Shown | None:
    from openpyxl.styles.numbers import is_date_format
    from openpyxl.utils import datetime as excel  # type: ignore[import-untyped]

    def as_date(value: float) -> str:
        if not 0 <= value < 2_900_000:
            return number_as_text(value)
        epoch = excel.MAC_EPOCH if from_1904 else excel.WINDOWS_EPOCH
        return moment_as_text(excel.from_excel(value, epoch))

    def padded(value: float) -> str:
        text = number_as_text(value)
        return text.zfill(len(digits)) if text.isdigit() else text

    # The number 4217, shown as 004217, is another member's card.
    first = code.split(";")[0]
    digits = _DECORATION.sub("", first).lstrip("#")
    if re.fullmatch("0[0#]+", digits) and not _DECIMALS.fullmatch(first):
        return padded
    return as_date if is_date_format(code) else None


def _rows(
    package: Package, part: str, strings: _Strings, styles: dict[str, Shown], sheet: Sheet
) -> Generator[Line]:
    ready: list[Line] = []
    cells: list[str] = []
    cell: Attributes = {}
    text = _Text()
    line = column = width = waiting = 0
    is_hidden = has_formula = False

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal cell, cells, line, column, is_hidden, has_formula
        if tag == "c":
            cell, has_formula, text.said = attributes, False, ""
            column = _column(cell["r"].rstrip("0123456789")) if "r" in cell else column + 1
        elif tag == "v" or tag == "t":
            text.is_open = not text.is_phonetic
        elif tag == "row":
            line, above = int(attributes.get("r", line + 1)), line
            if line <= above:
                raise limits.damaged()
            cells, column, is_hidden = [], -1, attributes.get("hidden") in _YES
        elif tag == "f":
            has_formula = True
        elif tag == "rPh":
            text.is_phonetic = True

    def end(tag: str) -> None:
        nonlocal width, waiting
        text.is_open = False
        if tag == "c":
            if value := shown(text.said):
                if column >= width:
                    width = column + 1
                if line * width > limits.MOST_CELLS:
                    raise limits.too_many_cells()
                if (waiting := waiting + len(value)) > _MOST_WAITING:
                    raise limits.too_large()
                if column == len(cells):
                    cells.append(value)
                else:
                    cells.extend([""] * (column + 1 - len(cells)))
                    cells[column] = value
        elif tag == "row" and cells:
            ready.append((line, cells))
            if is_hidden:
                sheet.note_hidden(line)
        elif tag == "rPh":
            text.is_phonetic = False

    def shown(said: str) -> str:
        kind = cell.get("t", "n")
        if not said:
            return limits.NOT_CALCULATED if has_formula and kind != "str" else ""
        if kind == "s":
            return strings[int(said)]
        if kind == "n":
            if style := styles.get(cell.get("s", "0")):
                return style(float(said))
            is_plain = len(said) < 16 and said.isdigit() and said[0] != "0"
            return said if is_plain else number_as_text(float(said))
        return str(said in _YES) if kind == "b" else _unescaped(said)

    for _ in package.parse(part, start, end, text.add):
        yield from ready
        ready.clear()
        waiting = sum(map(len, cells))


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise limits.damaged()
    places = enumerate(reversed(letters.upper()))
    return sum((ord(letter) - 64) * int(26**place) for place, letter in places) - 1


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text
