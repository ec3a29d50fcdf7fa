"""An OpenDocument spreadsheet's sheets. Repeats are counted before they are made."""

import re
from collections.abc import Generator
from functools import partial

from services.base import bounds
from services.imports.formats import sheets as limits
from services.imports.formats.packages import Attributes, Package
from services.imports.formats.sheets import Line, Merge, Sheet, number_as_text

CONTENT = "content.xml"

_CELLS = ("table-cell", "covered-table-cell")
_SPACES = {"s": " ", "tab": "\t", "line-break": "\n"}


def sheets(package: Package) -> list[Sheet]:
    for _ in package.survey(CONTENT):
        pass
    # One part holds every sheet, so one pass lists them and keeps to the limits for them all.
    reader = _Reader(None)
    for _ in package.parse(CONTENT, reader.start, reader.end, reader.text):
        pass
    if not reader.names:
        raise limits.damaged()
    return [Sheet(name, partial(_rows, package, place)) for place, name in enumerate(reader.names)]


def _rows(package: Package, place: int, sheet: Sheet) -> Generator[Line]:
    reader = _Reader(sheet, place)
    for _ in package.parse(CONTENT, reader.start, reader.end, reader.text):
        for first, repeats, cells in reader.ready:
            for line in range(first, first + repeats):
                yield line, list(cells)
        reader.ready.clear()
        if len(reader.names) > place + 1:
            return


class _Reader:
    def __init__(self, sheet: Sheet | None, place: int = -1) -> None:
        self.names: list[str] = []
        self.ready: list[tuple[int, int, list[str]]] = []  # first line, repeats, cells
        self._sheet, self._place = sheet, place
        self._row: Attributes = {}
        self._cell: Attributes = {}
        self._cells: list[str] = []
        self._said = ""
        self._line = self._column = self._width = self._area = self._earlier_areas = 0
        self._characters = self._paragraphs = self._open_paragraphs = self._open_notes = 0

    @property
    def _wanted(self) -> Sheet | None:
        return self._sheet if len(self.names) == self._place + 1 else None

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag in _CELLS:
            self._cell, self._said, self._paragraphs = _local(attributes), "", 0
        elif tag == "annotation":
            self._open_notes += 1
        elif tag == "p" and not self._open_notes:
            self._open_paragraphs += 1
            self.text("\n" if self._paragraphs else "")
            self._paragraphs += 1
        elif tag in _SPACES:
            self.text(_SPACES[tag])
        elif tag == "table-row":
            self._row, self._cells, self._column = _local(attributes), [], 0
        elif tag == "table":
            self.names.append(_local(attributes).get("name", "")[:100])
            self._earlier_areas += self._area
            self._line, self._width, self._area = 1, 0, 0
            if len(self.names) > limits.MOST_SHEETS:
                raise limits.too_many_sheets()

    def text(self, text: str) -> None:
        if self._open_paragraphs and not self._open_notes:
            self._said += text
            if len(self._said) > limits.LONGEST_ROW:
                raise limits.too_large()

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            self._end_cell(self._shown() if tag == "table-cell" else "")
        elif tag == "annotation":
            self._open_notes -= 1
        elif tag == "p" and not self._open_notes:
            self._open_paragraphs -= 1
        elif tag == "table-row":
            repeats = _count(self._row, "number-rows-repeated")
            if self._cells and (sheet := self._wanted):
                self.ready.append((self._line, repeats, self._cells))
                if self._row.get("visibility", "visible") != "visible":
                    for line in range(self._line, self._line + repeats):
                        sheet.note_hidden(line)
            self._line += repeats

    def _end_cell(self, value: str) -> None:
        repeats = _count(self._cell, "number-columns-repeated")
        if value:
            self._width = max(self._width, self._column + repeats)
            self._area = self._width * (self._line + _count(self._row, "number-rows-repeated") - 1)
            if self._earlier_areas + self._area > limits.MOST_CELLS:
                raise limits.too_many_cells()
            self._characters += len(value) * repeats * _count(self._row, "number-rows-repeated")
            if self._characters > bounds.MAX_FILE_BYTES:
                raise limits.too_large()
            self._cells += [""] * (self._column - len(self._cells)) + [value] * repeats
            height = _count(self._cell, "number-rows-spanned")
            if height > 1 and (sheet := self._wanted):
                merge = Merge(self._column, self._line, self._line + height - 1)
                sheet.merges[self._line, self._column] = merge
        self._column += repeats

    def _shown(self) -> str:
        cell, said = self._cell, self._said
        if said.startswith(("#", "Err:")) and said.strip("#") and "formula" in cell:
            return said
        if "date-value" in cell:
            return cell["date-value"].removesuffix("T00:00:00")
        if "boolean-value" in cell:
            return cell["boolean-value"]
        if "value" in cell:
            number = number_as_text(float(cell["value"]))
            digits = re.sub("[ -]", "", said)  # a format may show zeros in front
            return digits if digits.startswith("0") and digits.lstrip("0") == number else number
        if not said and "formula" in cell and "value-type" not in cell and not self._paragraphs:
            return limits.NOT_CALCULATED
        return said or cell.get("string-value", "")


def _local(attributes: Attributes) -> Attributes:
    return {name.rpartition(":")[2]: value for name, value in attributes.items()}


def _count(attributes: Attributes, name: str) -> int:
    return max(int(attributes.get(name, 1)), 1)
