"""A report as a table, which the screen, the CSV file and a closed month all hold."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from models.base import Document
from services.base import money


class Amount(NamedTuple):
    minor: int
    currency: str


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    labels: int = 1  # how many columns come before the figures

    @classmethod
    def from_document(cls, stored: Document) -> "Table":
        rows = [[Amount(*c) if isinstance(c, list) else c for c in row] for row in stored["rows"]]
        return replace(cls(**stored), rows=rows)

    def as_document(self) -> Document:
        return asdict(self)

    def plain_rows(self) -> list[Sequence[object]]:
        def plain(cell: object) -> object:
            return money.to_decimal(*cell) if isinstance(cell, Amount) else cell

        return [self.headings, *([plain(cell) for cell in row] for row in self.rows)]
