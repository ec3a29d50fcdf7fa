"""A file's rows in a scratch database, so that memory stays flat however long the file is."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import groupby
from typing import Any, Protocol

import msgspec

from services.base.refusals import Reason, Refusal
from services.imports.cells import DateOrder
from services.imports.tables import Table, heading_key

REJECT_COLUMNS = ("line", "reason")  # added to a rejects file, and ignored when it comes back


@dataclass(frozen=True)
class Options:
    date_order: DateOrder | None = None
    batch: str | None = None
    update_status: bool = False
    encoding: str | None = None


class Result(Enum):
    CREATED = "created"
    UPDATED = "updated"
    UNCHANGED = "unchanged"
    REJECTED = "rejected"


class Row(msgspec.Struct, array_like=True):
    line: int
    cells: list[str]
    values: dict[str, Any]
    problem: str | None = None
    result: Result = Result.REJECTED
    points: int = 0  # what it moved

    def reject(self, problem: str) -> None:
        self.problem, self.result, self.points = problem, Result.REJECTED, 0


class Overlay(Protocol):
    """What earlier rows did that the database does not show yet.

    A real run needs only a dict for each batch. A preview writes nothing, so it keeps them all.
    """

    def get(self, key: str, /) -> Any: ...
    def __setitem__(self, key: str, value: Any, /) -> None: ...


class Staging:
    """Rows come back in units, in file order. A unit, such as a household, is judged together."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")  # a private file that SQLite deletes, even after a kill
        self._db.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE rows (unit, line, row, PRIMARY KEY (unit, line)) WITHOUT ROWID;"
            "CREATE TABLE notes (key PRIMARY KEY, value) WITHOUT ROWID;"
        )
        self._decode = msgspec.msgpack.Decoder(Row).decode
        self.count = 0

    def close(self) -> None:
        self._db.close()

    def get(self, key: str) -> Any:
        found = self._db.execute("SELECT value FROM notes WHERE key = ?", (key,)).fetchone()
        return found and msgspec.msgpack.decode(found[0])

    def __setitem__(self, key: str, value: Any) -> None:
        self._db.execute("REPLACE INTO notes VALUES (?, ?)", (key, msgspec.msgpack.encode(value)))

    def add(self, row: Row, unit: int) -> None:
        packed = msgspec.msgpack.encode(row)
        self._db.execute("INSERT INTO rows VALUES (?, ?, ?)", (unit, row.line, packed))
        self.count += 1

    def units_after(self, position: int, size: int) -> tuple[list[list[Row]], int]:
        """About `size` rows, in whole units, and the position that they end at."""
        [last] = self._db.execute(
            "SELECT max(unit) FROM (SELECT unit FROM rows WHERE unit > ? ORDER BY unit LIMIT ?)",
            (position, size),
        ).fetchone()
        rows = self._db.execute(
            "SELECT unit, row FROM rows WHERE unit > ? AND unit <= ? ORDER BY unit, line",
            (position, last),
        )
        units = [[self._decode(r) for _, r in unit] for _, unit in groupby(rows, lambda r: r[0])]
        return units, last or position


def rows_by_column(table: Table, columns: dict[str, str], required: list[str]) -> Iterator[Row]:
    """Rows whose values are their filled cells. `columns` maps each accepted heading to a name."""
    accepted = {heading_key(heading): name for heading, name in columns.items()}
    names = [accepted.get(heading_key(heading)) for heading in table.headings]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise Refusal(Reason.INVALID, f"The file has more than one {name} column.")
    if missing := [name for name in required if name not in names]:
        has = ", ".join(filter(None, table.headings))
        raise Refusal(
            Reason.INVALID, f"The file has no {' or '.join(missing)} column. It has {has}."
        )
    unknown = [each for each, name in zip(table.headings, names, strict=True) if each and not name]
    if tuple(unknown[-2:]) == REJECT_COLUMNS:
        del unknown[-2:]
    if unknown:
        table.warnings.append(f"These columns are unknown, and were ignored: {', '.join(unknown)}.")

    width = max(place for place, heading in enumerate(table.headings, 1) if heading)
    for line, cells in table.lines:
        row = Row(
            line, cells, {n: cell for n, cell in zip(names, cells, strict=False) if n and cell}
        )
        if any(cells[width:]):
            row.problem = (
                "The row has more cells than there are headings. "
                "A value with a comma in it needs quotation marks."
            )
        elif "\0" in "".join(cells):
            row.problem = "The row has a NUL byte."
            row.cells, row.values = [cell.replace("\0", "") for cell in cells], {}
        elif blank := [name for name in required if name not in row.values]:
            row.problem = f"The {blank[0]} cell is empty."
        yield row
