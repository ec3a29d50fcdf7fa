"""Checking a backup, and loading it. One from an earlier release is loaded, then migrated."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any

import msgspec
from sqlalchemy import Integer, Table, delete, func, insert, select, text, update

from models.audit import Action
from models.base import db
from models.events import Delivery, DeliveryState, Webhook
from services.base import audit, clock
from services.base.actors import Actor
from services.base.database import schema
from services.base.database.statements import run_sql
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.operations import backup_files, backups, layouts
from services.operations.backup_files import Batch, Header
from services.program.current import publish_change

Rows = list[dict[str, Any]]

_WRITTEN_AS_TEXT = (bytes, date, datetime)
_OF_OUR_TABLES = "= ANY (CAST(:names AS regclass[]))"
_TRIGGER_FUNCTIONS = text(
    "SELECT DISTINCT tgfoid::regprocedure::text FROM pg_trigger "
    f"WHERE NOT tgisinternal AND tgrelid {_OF_OUR_TABLES}"
)
_FOREIGN_KEYS = text(
    "SELECT conrelid::regclass::text, quote_ident(conname), pg_get_constraintdef(oid) "
    f"FROM pg_constraint WHERE contype = 'f' AND conrelid {_OF_OUR_TABLES}"
)


@dataclass
class Contents:
    header: Header
    rows: Counter[str] = field(default_factory=Counter)  # by table
    skipped: set[str] = field(default_factory=set)  # tables and columns that are not Pointdesk's


def check(path: Path) -> Contents:
    """Reads the whole file as `restore` would, with no database."""
    contents, batches = _read(path)
    for _ in batches:
        pass
    return contents


@transactional
def restore(path: Path, actor: Actor, *, webhooks: bool) -> Contents:
    """All or nothing."""
    contents, batches = _read(path)
    version = contents.header.schema
    _prepare(version)
    tables = layouts.as_stored(version)
    with _references_checked_afterwards(path, tables):
        for name in ("audit_log", *layouts.at(version).seeded):
            db.session.execute(delete(tables[name]))
        for name, rows in batches:
            db.session.connection().execute(insert(tables[name]), rows)
    _advance_sequences(tables)
    schema.migrate()
    if not webhooks:
        _turn_webhooks_off()
    audit.record(actor, Action.BACKUP_RESTORED, f"{contents.rows.total():,} rows")
    publish_change()
    return contents


def live_webhooks() -> list[str]:
    is_on = Webhook.removed_at.is_(None) & Webhook.disabled_at.is_(None)
    return list(db.session.scalars(select(Webhook.url).where(is_on)))


def _turn_webhooks_off() -> None:
    """What was waiting is the original's to send, even if a webhook here is turned on again."""
    now = clock.now()
    db.session.execute(update(Webhook).filter_by(disabled_at=None).values(disabled_at=now))
    db.session.execute(
        update(Delivery)
        .filter_by(state=DeliveryState.PENDING)
        .values(state=DeliveryState.FAILED, due_at=None, last_attempt_at=now)
        .values(last_result="Not sent, as this is a restored copy")
    )


def _read(path: Path) -> tuple[Contents, Iterator[tuple[str, Rows]]]:
    header, batches = backup_files.read(path)
    schema.refuse_if_newer(header.schema, "The backup")
    contents, tables = Contents(header), layouts.at(header.schema).tables

    def ours() -> Iterator[tuple[str, Rows]]:
        for batch in batches:
            if (table := tables.get(batch.table)) is None:
                contents.skipped.add(batch.table)
            elif batch.rows:
                others = (name for name in batch.columns if name not in table.columns)
                contents.skipped.update(f"{batch.table}.{name}" for name in others)
                contents.rows[batch.table] += len(batch.rows)
                yield batch.table, _decoded(path, table, batch)

    return contents, ours()


def _decoded(path: Path, table: Table, batch: Batch) -> Rows:
    try:
        places = {str(each.name): batch.columns.index(each.name) for each in table.columns}
        rows = [{name: row[place] for name, place in places.items()} for row in batch.rows]
        for column in table.columns:
            if (kind := column.type.python_type) in _WRITTEN_AS_TEXT:
                for row in rows:
                    row[column.name] = msgspec.convert(row[column.name], kind | None)
    except ValueError:  # a column is missing, or a value is not of its type
        raise backup_files.damaged(path) from None
    return rows


def _prepare(version: str) -> None:
    """Leaves empty tables, as they were at that schema."""
    on_postgresql, stored = db.engine.dialect.name == "postgresql", schema.stored_version()
    _require_empty()
    if on_postgresql:
        run_sql("SET LOCAL idle_in_transaction_session_timeout = 0")  # the file may be slow to read
    if stored and on_postgresql:  # a server may be running here already
        run_sql(f"LOCK TABLE {', '.join(layouts.at(stored).tables)} IN EXCLUSIVE MODE")
        _require_empty()
    if stored and stored > version:
        _drop([*reversed(layouts.at(stored).tables), "alembic_version"])
    schema.migrate(version)


def _require_empty() -> None:
    if not backups.is_empty():
        raise Refusal(Reason.INVALID, "This instance is not empty. Restore into a new one.")


def _drop(names: list[str]) -> None:
    if db.engine.dialect.name == "sqlite":
        run_sql("PRAGMA defer_foreign_keys = ON")
        for name in names:
            run_sql(f"DROP TABLE {name}")
        return
    functions = db.session.scalars(_TRIGGER_FUNCTIONS, {"names": names}).all()
    run_sql(f"DROP TABLE {', '.join(names)}")
    for function in functions:
        run_sql(f"DROP FUNCTION {function}")


@contextmanager
def _references_checked_afterwards(path: Path, names: Iterable[str]) -> Iterator[None]:
    """A row can refer to a later one, and one check of a whole table is quicker too."""
    if db.engine.dialect.name == "sqlite":
        run_sql("PRAGMA defer_foreign_keys = ON")
        yield
        if any(db.session.execute(text(f"PRAGMA foreign_key_check({n})")).first() for n in names):
            raise Refusal(Reason.INVALID, f"{path} has rows that refer to others that it lacks.")
        run_sql("PRAGMA defer_foreign_keys = OFF")
        return
    keys = db.session.execute(_FOREIGN_KEYS, {"names": list(names)}).all()
    for table, name, _ in keys:
        run_sql(f"ALTER TABLE {table} DROP CONSTRAINT {name}")
    yield
    for table, name, definition in keys:
        run_sql(f"ALTER TABLE {table} ADD CONSTRAINT {name} {definition}")


def _advance_sequences(tables: dict[str, Table]) -> None:
    if db.engine.dialect.name != "postgresql":
        return
    for name, table in tables.items():
        if "id" in table.columns and isinstance(table.c.id.type, Integer):
            sequence = func.pg_get_serial_sequence(name, "id")
            next_id = func.coalesce(func.max(table.c.id), 0) + 1
            db.session.execute(select(func.setval(sequence, next_id, False)))
