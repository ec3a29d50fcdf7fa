"""A copy of the database that either engine can restore.

The file is gzipped JSON lines: a header, then each table's name and columns followed by batches
of its rows, then a footer that proves that nothing is missing.
"""

import base64
import gzip
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from sqlalchemy import Integer, LargeBinary, MetaData, Table, delete, func, insert, select, tuple_

from models.audit import Action
from models.base import db
from models.program import ProgramRecord
from services.base import audit, clock, tokens
from services.base.actors import Actor
from services.base.database import schema
from services.base.database.transactions import snapshot, transactional
from services.base.refusals import Reason, Refusal
from services.program.current import publish_change

_FORMAT = "pointdesk-backup"
_BATCH = 2000
# They belong to running servers, so a restored instance starts without them.
_LEFT_OUT = {"alembic_version", "counters", "jobs", "logins"}
_NOT_DATA = _LEFT_OUT | {"program", "audit_log"}


def back_up(path: Path, actor: Actor) -> int:
    """Returns the number of rows. The file appears only once it is whole."""
    if path.exists() and not _is_backup(path):
        raise Refusal(Reason.ALREADY_EXISTS, f"{path} exists and is not a backup, so it is kept.")
    draft, rows = path.with_name(f".{path.name}.{tokens.new_id()}"), 0
    try:
        draft.touch(0o600)
        with draft.open("wb") as file:
            with gzip.GzipFile("", "wb", 1, file) as packed, snapshot():
                for line in _lines():
                    rows += len(line) if isinstance(line, list) else 0
                    packed.write(msgspec.json.encode(line) + b"\n")
                packed.write(msgspec.json.encode({"rows": rows}) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    transactional(audit.record)(actor, Action.BACKUP_TAKEN, f"{rows:,} rows")
    return rows


def _lines() -> Iterator[object]:
    """Tables are read as they are stored, so a database can be backed up before it is migrated."""
    yield {"format": _FORMAT, "schema": schema.stored_version(), "taken_at": clock.now()}
    for table in _stored_tables().values():
        if table.name in _LEFT_OUT:
            continue
        yield {"table": str(table.name), "columns": [str(each.name) for each in table.columns]}
        key = list(table.primary_key)
        has_files = any(isinstance(column.type, LargeBinary) for column in table.columns)
        query = first = select(table).order_by(*key).limit(4 if has_files else _BATCH)
        while rows := db.session.connection().execute(query).all():
            yield [tuple(row) for row in rows]
            query = first.where(tuple_(*key) > tuple(rows[-1]._mapping[each] for each in key))


@transactional
def restore(path: Path, actor: Actor) -> int:
    """All or nothing. A backup from an earlier release is loaded as it was, then migrated."""
    lines = _read(path)
    header = next(lines, None)
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise _damaged(path)
    schema.refuse_if_newer(header["schema"], "The backup")
    _require_empty(header["schema"])
    schema.migrate(header["schema"])
    tables, restored = _stored_tables(), 0
    for name in ("audit_log", "program"):
        db.session.execute(delete(tables[name]))
    for line in lines:
        if isinstance(line, dict):
            header = line
        else:
            _insert(tables[header["table"]], header["columns"], line)
            restored += len(line)
    if restored != header.get("rows"):
        raise _damaged(path)
    _advance_sequences(tables)
    schema.migrate()
    audit.record(actor, Action.BACKUP_RESTORED, f"{restored:,} rows")
    publish_change()
    return restored


def _insert(table: Table, columns: list[str], batch: list[list[Any]]) -> None:
    rows = [dict(zip(columns, row, strict=True)) for row in batch]
    for column in (each for each in table.columns if isinstance(each.type, LargeBinary)):
        for row in rows:
            row[column.name] = base64.b64decode(row[column.name])
    db.session.connection().execute(insert(table), rows)


def _stored_tables() -> dict[str, Table]:
    """In an order that satisfies their foreign keys."""
    metadata = MetaData()
    metadata.reflect(db.session.connection())
    for table in metadata.tables.values():
        for column in table.columns:
            if hasattr(column.type, "none_as_null"):
                column.type.none_as_null = True
    return {table.name: table for table in metadata.sorted_tables}


def is_empty() -> bool:
    """Whether the instance has no database yet, or one that nothing has been put in."""
    if schema.stored_version() is None:
        return True
    has_rows = any(
        db.session.execute(select(table).limit(1)).first()
        for name, table in _stored_tables().items()
        if name not in _NOT_DATA
    )
    return not (has_rows or db.session.scalar(select(ProgramRecord.settings)))


def _require_empty(backup_schema: str) -> None:
    if not is_empty():
        raise Refusal(Reason.INVALID, "This instance is not empty. Restore into a new one.")
    if (schema.stored_version() or "") > backup_schema:
        why = "The backup is from an earlier release. Restore into a new instance, without `init`."
        raise Refusal(Reason.INVALID, why)


def _advance_sequences(tables: dict[str, Table]) -> None:
    if db.engine.dialect.name != "postgresql":
        return
    for name, table in tables.items():
        if "id" in table.columns and isinstance(table.c.id.type, Integer):
            sequence = func.pg_get_serial_sequence(name, "id")
            next_id = func.coalesce(func.max(table.c.id), 0) + 1
            db.session.execute(select(func.setval(sequence, next_id, False)))


def _read(path: Path) -> Iterator[Any]:
    try:
        with gzip.open(path) as file:
            yield from map(msgspec.json.decode, file)
    except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError):
        raise _damaged(path) from None


def _is_backup(path: Path) -> bool:
    try:
        return path.stat().st_size == 0 or _FORMAT in str(next(_read(path), ""))
    except Refusal:
        return False


def _damaged(path: Path) -> Refusal:
    return Refusal(Reason.INVALID, f"{path} is not a whole Pointdesk backup.")
