"""The backup's file.

It is gzipped JSON lines: a header, then each table's name and columns followed by batches of its
rows, then a footer that proves that nothing is missing.
"""

import gzip
import os
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from services.base import tokens
from services.base.refusals import Reason, Refusal

_FORMAT = "pointdesk-backup"


class Header(msgspec.Struct):
    format: Literal["pointdesk-backup"]
    schema: str
    taken_at: Annotated[int, msgspec.Meta(ge=0, lt=2**47)]


class _Heading(msgspec.Struct):
    table: str
    columns: list[str]


@dataclass(frozen=True)
class Batch:
    table: str
    columns: list[str]
    rows: Sequence[Sequence[Any]]


def write(path: Path, schema: str, taken_at: int, batches: Iterable[Batch]) -> int:
    """Returns the number of rows. The file appears only once it is whole."""
    draft, rows, table = path.with_name(f".{path.name}.{tokens.new_id()}"), 0, None
    try:
        draft.touch(0o600)
        with draft.open("wb") as file:
            with gzip.GzipFile("", "wb", 1, file) as packed:

                def put(line: object) -> None:
                    packed.write(msgspec.json.encode(line) + b"\n")

                put({"format": _FORMAT, "schema": schema, "taken_at": taken_at})
                for batch in batches:
                    if batch.table != table:
                        put(_Heading(table := batch.table, batch.columns))
                    put(batch.rows)
                    rows += len(batch.rows)
                put({"rows": rows})
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)
    return rows


def _sync_folder(folder: Path) -> None:
    """Or a power cut could take the new name away again."""
    with suppress(OSError):  # Windows, and some network drives, cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if sys.platform == "darwin":  # there, only this empties the drive's cache
                import fcntl

                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        finally:
            os.close(descriptor)


def read(path: Path) -> tuple[Header, Iterator[Batch]]:
    """The batches end in a refusal if the file turns out not to be whole."""
    lines = _lines(path)
    try:
        return msgspec.convert(next(lines, None), Header), _batches(path, lines)
    except msgspec.ValidationError:
        raise damaged(path) from None


def _batches(path: Path, lines: Iterator[Any]) -> Iterator[Batch]:
    heading, count = None, 0
    for line in lines:
        if line == {"rows": count} and not list(lines):  # reading on checks gzip's checksum
            return
        try:
            found = msgspec.convert(line, _Heading | list[list[Any]])
        except msgspec.ValidationError:
            break
        if isinstance(found, _Heading):
            heading = found
        elif heading and all(len(row) == len(heading.columns) for row in found):
            count += len(found)
            yield Batch(heading.table, heading.columns, found)
        else:
            break
    raise damaged(path)


def _lines(path: Path) -> Iterator[Any]:
    try:
        with gzip.open(path) as file:
            yield from map(msgspec.json.decode, file)
    except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError, UnicodeError):
        raise damaged(path) from None


def damaged(path: Path) -> Refusal:
    return Refusal(Reason.INVALID, f"{path} is not a whole Pointdesk backup.")
