"""A copy of the database that either engine can restore."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sqlalchemy import LargeBinary, inspect, select, table, text, tuple_

from models.audit import Action
from models.base import db
from models.program import ProgramRecord
from services.base import audit, clock
from services.base.actors import Actor
from services.base.database import schema
from services.base.database.transactions import snapshot, transactional
from services.base.refusals import Reason, Refusal
from services.operations import backup_files, layouts
from services.operations.backup_files import Batch

_BATCH = 2000
# They belong to running servers, so a restored instance starts without them.
_LEFT_OUT = {"counters", "jobs", "logins", "nodes"}


def back_up(path: Path, version: str, *, force: bool) -> int:
    """Returns the number of rows. Tables are read as stored, so it works before a migration."""
    if path.exists() and path.stat().st_size:
        _check_replaceable(path, force)
    with snapshot():
        return backup_files.write(path, version, clock.now(), _batches(version))


@transactional
def record(rows: int, actor: Actor) -> None:
    audit.record(actor, Action.BACKUP_TAKEN, f"{rows:,} rows")


def _check_replaceable(path: Path, force: bool) -> None:
    try:
        _, batches = backup_files.read(path)
    except Refusal:
        why = f"{path} exists and is not a backup, so it is kept."
        raise Refusal(Reason.ALREADY_EXISTS, why) from None
    if not (force or _has_rows("members")) and _includes_members(batches):
        raise Refusal(
            Reason.ALREADY_EXISTS,
            f"{path} is a backup with members, and this instance has none, so it is kept. "
            "Check which instance this is with `pointdesk doctor`, or replace it with --force.",
        )


def _includes_members(batches: Iterator[Batch]) -> bool:
    with suppress(Refusal):
        return any(batch.table == "members" and batch.rows for batch in batches)
    return False


def _batches(version: str) -> Iterator[Batch]:
    for name, stored in layouts.as_stored(version).items():
        if name in _LEFT_OUT:
            continue
        ours = layouts.at(version).tables[name]
        names, key = list(map(str, ours.columns.keys())), list(stored.primary_key)
        size = 4 if any(isinstance(each.type, LargeBinary) for each in ours.columns) else _BATCH
        query = first = select(*(stored.c[each] for each in names)).order_by(*key).limit(size)
        while rows := db.session.connection().execute(query).all():
            yield Batch(name, names, [tuple(row) for row in rows])
            query = first.where(tuple_(*key) > tuple(rows[-1]._mapping[each] for each in key))


def not_ours(version: str) -> list[str]:
    """The tables and columns that someone else has added, which a backup leaves out."""
    ours, database, found = layouts.at(version).tables, inspect(db.session.connection()), []
    for name in set(database.get_table_names()) - {"alembic_version"}:
        if name in ours:
            columns = (each["name"] for each in database.get_columns(name))
            found += [f"{name}.{each}" for each in columns if each not in ours[name].columns]
        else:
            found.append(name)
    return sorted(found)


def is_empty() -> bool:
    """Whether the instance has no database yet, or one that nothing has been put in."""
    if (version := schema.stored_version()) is None:
        return True
    schema.refuse_if_newer(version)
    layout = layouts.at(version)
    for_data = set(layout.tables) - layout.seeded - _LEFT_OUT - {"audit_log"}
    return not (any(map(_has_rows, for_data)) or db.session.scalar(select(ProgramRecord.settings)))


def _has_rows(name: str) -> bool:
    return bool(db.session.scalar(select(text("1")).select_from(table(name)).limit(1)))
