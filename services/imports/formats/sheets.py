"""What the reader of every format gives: sheets of text."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from datetime import datetime, time
from typing import NamedTuple

from services.base import bounds
from services.base.refusals import Reason, Refusal

MOST_CELLS = 5_000_000
MOST_SHEETS = 250
LONGEST_ROW = 1_000_000
NOT_CALCULATED = "#NOT_CALCULATED!"  # stands for a formula that was saved without its result

Line = tuple[int, list[str]]


class Merge(NamedTuple):
    """Cells merged over several rows. Their column counts from 0."""

    column: int
    top: int
    bottom: int

    def __str__(self) -> str:
        letters = column_letters(self.column)
        return f"{letters}{self.top}:{letters}{self.bottom}"


@dataclass
class Sheet:
    """Reading it fills in `hidden_rows`, and may add to `merges`."""

    name: str
    read: Callable[["Sheet"], Generator[Line]]
    is_hidden: bool = False
    delimiter: str | None = None  # None for a workbook's
    warnings: list[str] = field(default_factory=list)
    merges: dict[tuple[int, int], Merge] = field(default_factory=dict)  # by top and column
    hidden_rows: int = 0
    first_hidden_row: int = 0

    def rows(self) -> Generator[Line]:
        """From the top, each time. A merged cell's text is in each row that it covers."""
        self.hidden_rows = self.first_hidden_row = 0
        return self.read(self) if self.delimiter else self._filled_down()

    def note_hidden(self, line: int) -> None:
        self.hidden_rows += 1
        self.first_hidden_row = self.first_hidden_row or line

    def _filled_down(self) -> Generator[Line]:
        covering: dict[int, tuple[int, str]] = {}
        characters = 0
        for line, cells in self.read(self):
            if self.merges:
                covering = {at: each for at, each in covering.items() if each[0] >= line}
                for column, text in enumerate(cells):
                    if text and (merge := self.merges.get((line, column))):
                        covering[column] = merge.bottom, text
                for column, (_, text) in covering.items():
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = text
            # One stored string can fill any number of cells.
            characters += (length := sum(map(len, cells)))
            if length > LONGEST_ROW:
                raise refused(f"Row {line} is over the limit of {LONGEST_ROW:,} characters.")
            if characters > bounds.MAX_FILE_BYTES:
                raise too_large()
            yield line, cells


def column_letters(place: int) -> str:
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(65 + place % 26)


def number_as_text(value: float) -> str:
    if abs(value) >= 1e15:  # a spreadsheet keeps only 15 digits, so this one has lost some
        return f"{value:.5E}"
    rounded = float(f"{value:.15g}")
    text = f"{rounded:.9f}".rstrip("0").rstrip(".") if abs(value) < 1 else f"{rounded:.15g}"
    return f"{text}0" if text[-4:-3] == "." else text  # 1.234 would look like thousands


def moment_as_text(moment: object) -> str:
    if isinstance(moment, datetime) and moment.time() == time():
        return moment.date().isoformat()
    return str(moment)


def refused(sentence: str) -> Refusal:
    return Refusal(Reason.INVALID, sentence)


def damaged() -> Refusal:
    return refused("This file is not a table, or the workbook is damaged. Save it as CSV or .xlsx.")


def too_many_cells() -> Refusal:
    return refused(f"The workbook spans over {MOST_CELLS:,} cells. Save it as CSV.")


def too_many_sheets() -> Refusal:
    return refused(f"The workbook is over the limit of {MOST_SHEETS} sheets. Save the list as CSV.")


def too_large() -> Refusal:
    limit = bounds.MAX_FILE_BYTES // 2**20
    return refused(f"Unpacked, the workbook is over the limit of {limit} MB. Save it as CSV.")
