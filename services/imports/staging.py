"""A file's rows in a scratch database, so that memory stays flat however long the file is."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from enum import Enum
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import msgspec

from services.base.actors import Actor
from services.program.current import Program

BATCH = 500
_SAVED_TOGETHER = 100


class Result(Enum):
    CREATED = "created"
    UPDATED = "updated"
    UNCHANGED = "unchanged"
    REJECTED = "rejected"


class Row(msgspec.Struct, array_like=True, gc=False):
    line: int
    cells: list[str]
    values: dict[str, Any]
    problem: str | None = None
    result: Result = Result.REJECTED
    points: int = 0  # what it moved
    tallies: dict[str, int] | None = None  # what it adds to the import's
    is_counted: bool = True  # a receipt counts once, by its first row

    def count(self, name: str, amount: int = 1) -> None:
        self.tallies = (self.tallies or {}) | {name: amount}  # a copy of the row keeps its own

    def reject(self, problem: str, remedy: str | None = None) -> None:
        """`remedy` is the choice that might let the row in."""
        self.problem, self.result, self.points = problem, Result.REJECTED, 0
        self.tallies = {f"needs_{remedy}": 1} if remedy else None


class Overlay(Protocol):
    """What earlier rows did that the database does not show yet.

    A real run needs only a dict for each batch. A preview writes nothing, so it keeps them all.
    """

    def get(self, key: str, /) -> Any: ...
    def __setitem__(self, key: str, value: Any, /) -> None: ...


class Run(NamedTuple):
    """What a batch of rows is applied under."""

    program: Program
    actor: Actor
    overlay: Overlay
    import_id: int | None  # None for a preview

    @property
    def writes(self) -> bool:
        return self.import_id is not None


class Staging:
    """Rows come back in units, in file order. A unit, such as a household, is judged together."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")  # a private file that SQLite deletes, even after a kill
        self._db.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE rows (unit, line, row, PRIMARY KEY (unit, line)) WITHOUT ROWID;"
            "CREATE TABLE notes (key PRIMARY KEY, value) WITHOUT ROWID;"
            "CREATE TABLE groups (number, unit, PRIMARY KEY (number, unit)) WITHOUT ROWID;"
        )
        self._decode = msgspec.msgpack.Decoder(Row).decode
        self._unsaved: list[tuple[int, int, bytes]] = []
        self.count = 0

    def close(self) -> None:
        self._db.close()

    def get(self, key: str) -> Any:
        found = self._db.execute("SELECT value FROM notes WHERE key = ?", (key,)).fetchone()
        return found and msgspec.msgpack.decode(found[0])

    def __setitem__(self, key: str, value: Any) -> None:
        self._db.execute("REPLACE INTO notes VALUES (?, ?)", (key, msgspec.msgpack.encode(value)))

    def get_all(self, keys: Iterable[str]) -> dict[str, Any]:
        """Those that are there."""
        found = self._db.execute(
            "SELECT key, value FROM notes WHERE key IN (SELECT value FROM json_each(?))",
            (msgspec.json.encode(list(keys)).decode(),),
        )
        return {key: msgspec.msgpack.decode(value) for key, value in found}

    def update(self, notes: Mapping[str, Any]) -> None:
        packed = ((key, msgspec.msgpack.encode(value)) for key, value in notes.items())
        self._db.executemany("REPLACE INTO notes VALUES (?, ?)", packed)

    def is_first(self, key: str) -> bool:
        """True only the first time that it is asked about the key."""
        note = (key, msgspec.msgpack.encode(True))
        return self._db.execute("INSERT OR IGNORE INTO notes VALUES (?, ?)", note).rowcount == 1

    def batches(self) -> Iterator[list[list[Row]]]:
        units, position = self.units_after(0, BATCH)
        while units:
            yield units
            units, position = self.units_after(position, BATCH)

    def rows(self) -> Iterator[Row]:
        return (row for units in self.batches() for unit in units for row in unit)

    def put_in_group(self, unit: int, group: int) -> None:
        self._db.execute("INSERT INTO groups VALUES (?, ?)", (group, unit))

    def batches_by_group(self) -> Iterator[list[list[Row]]]:
        """Whole groups. Those of one are in file order."""
        self._save()
        rows = self._db.execute(
            "SELECT number, unit, row FROM groups CROSS JOIN rows USING (unit) "
            "ORDER BY number, groups.unit, line"
        )
        batch: list[list[Row]] = []
        for _, group in groupby(rows, lambda r: r[0]):
            batch += ([self._decode(r[2]) for r in rs] for _, rs in groupby(group, lambda r: r[1]))
            if sum(map(len, batch)) >= BATCH:
                yield batch
                batch = []
        if batch:
            yield batch

    def add(self, row: Row, unit: int) -> None:
        self._unsaved.append((unit, row.line, msgspec.msgpack.encode(row)))
        self.count += row.is_counted
        if len(self._unsaved) == _SAVED_TOGETHER:
            self._save()

    def _save(self) -> None:
        self._db.executemany("INSERT INTO rows VALUES (?, ?, ?)", self._unsaved)
        self._unsaved.clear()

    def units_after(self, position: int, size: int) -> tuple[list[list[Row]], int]:
        """About `size` rows, but no more units than a batch has, and the position they end at."""
        self._save()
        query = "SELECT unit, row FROM rows WHERE unit > ? ORDER BY unit, line"
        units: list[list[Row]] = []
        with closing(self._db.execute(query, (position,))) as rows:
            for unit, packed in rows:
                if unit != position:
                    if size <= 0 or len(units) == BATCH:
                        break
                    position = unit
                    units.append([])
                units[-1].append(self._decode(packed))
                size -= 1
        return units, position
