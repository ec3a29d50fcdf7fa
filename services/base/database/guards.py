"""The triggers with which the database itself protects the ledger.

They are put in place after the migrations have run, and `verify` compares them with these.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import text

from models.base import db
from models.ledger import Transaction
from services.base.database.statements import run_sql

_APPEND_ONLY = "the ledger is never changed or deleted"
_CLOSED = "the month is closed"

# Each table's unique keys. SQLite's REPLACE deletes a row that clashes on any of them, and runs no
# delete trigger for it.
_CLASHES = {
    "transactions": (
        "id = NEW.id",
        "transaction_id = NEW.transaction_id",
        "NEW.type = 'VOID' AND type = 'VOID' "
        "AND original_transaction_id = NEW.original_transaction_id",
    ),
    "entries": ("id = NEW.id",),
    "lots": ("id = NEW.id",),
    "allocations": ("id = NEW.id",),
    "closed_months": ("last_day = NEW.last_day",),
}
_FIXED_IN_A_LOT = (
    "id, member_id, earned_at, earned_on, last_day, arrived_on, available_at, points, origin_id"
)
# Erasure takes a person's details out of what partners wrote on that person's transactions.
_ERASABLE = ("reference", "reference_key", "channel")
_FIXED = {
    "lots": _FIXED_IN_A_LOT,
    "transactions": ", ".join(
        each.name for each in Transaction.__table__.columns if each.name not in _ERASABLE
    ),
}
_NOT_ERASED = "(SELECT erased_at FROM members WHERE id = OLD.member_id) IS NULL"
_IN_A_CLOSED_MONTH = "NEW.booked_on <= (SELECT max(last_day) FROM closed_months)"


class Guard(NamedTuple):
    name: str
    definition: str  # as the database reads it back
    statements: tuple[str, ...]


def install() -> None:
    """Those that are missing, switched off or altered."""
    for guard in list(_faulty()):
        for statement in guard.statements:
            run_sql(statement)


def faulty() -> list[str]:
    return [guard.name for guard in _faulty()]


def _faulty() -> Iterator[Guard]:
    on_sqlite = db.engine.dialect.name == "sqlite"
    query = text(_SQLITE_STORED if on_sqlite else _POSTGRESQL_STORED)
    stored = {row[0]: row[1] for row in db.session.execute(query)}
    wanted = _for_sqlite() if on_sqlite else _for_postgresql()
    return (guard for guard in wanted if stored.get(guard.name) != guard.definition)


_SQLITE_STORED = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger'"


def _for_sqlite() -> Iterator[Guard]:
    def guard(name: str, when: str, why: str = _APPEND_ONLY) -> Guard:
        create = f"CREATE TRIGGER {name} BEFORE {when} BEGIN SELECT RAISE(ABORT, '{why}'); END"
        return Guard(name, create, (f"DROP TRIGGER IF EXISTS {name}", create))

    for table, keys in _CLASHES.items():
        clash = " OR ".join(f"EXISTS (SELECT 1 FROM {table} WHERE {key})" for key in keys)
        columns = f" OF rowid, oid, _rowid_, {_FIXED[table]}" if table in _FIXED else ""
        yield guard(f"{table}_no_update", f"UPDATE{columns} ON {table}")
        yield guard(f"{table}_no_delete", f"DELETE ON {table}")
        yield guard(f"{table}_no_replace", f"INSERT ON {table} WHEN {clash}")
    when = f"UPDATE OF {', '.join(_ERASABLE)} ON transactions WHEN {_NOT_ERASED}"
    yield guard("transactions_only_erased", when)
    when = f"INSERT ON transactions WHEN {_IN_A_CLOSED_MONTH}"
    yield guard("transactions_month_open", when, _CLOSED)


_POSTGRESQL_STORED = """
SELECT tgname, replace(pg_get_triggerdef(pg_trigger.oid), nspname || '.', '') || prosrc
FROM pg_trigger
JOIN pg_proc ON pg_proc.oid = tgfoid
JOIN pg_class ON pg_class.oid = tgrelid
JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE NOT tgisinternal AND tgenabled IN ('O', 'A') AND pg_table_is_visible(tgrelid)
"""


def _for_postgresql() -> Iterator[Guard]:
    def guard(name: str, events: str, table: str, each: str, function: str, body: str) -> Guard:
        create = (
            f"CREATE TRIGGER {name} BEFORE {events} ON {table} "
            f"FOR EACH {each} EXECUTE FUNCTION {function}()"
        )
        define = f"CREATE OR REPLACE FUNCTION {function}() RETURNS trigger LANGUAGE plpgsql"
        drop = f"DROP TRIGGER IF EXISTS {name} ON {table}"
        return Guard(name, create + body, (f"{define} AS $${body}$$", drop, create))

    refuse = f" BEGIN RAISE integrity_constraint_violation USING MESSAGE = '{_APPEND_ONLY}'; END "
    for table in _CLASHES:
        columns = f" OF {_FIXED[table]}" if table in _FIXED else ""
        events = f"DELETE OR UPDATE{columns} OR TRUNCATE"
        yield guard(
            f"{table}_append_only", events, table, "STATEMENT", "refuse_ledger_change", refuse
        )
    check = (
        f" BEGIN IF {_NOT_ERASED} THEN RAISE integrity_constraint_violation "
        f"USING MESSAGE = '{_APPEND_ONLY}'; END IF; RETURN NEW; END "
    )
    yield guard(
        "transactions_only_erased", "UPDATE", "transactions", "ROW", "require_erased", check
    )
    # This error makes a write that raced with `close` run again, and so book itself later.
    check = (
        f" BEGIN IF {_IN_A_CLOSED_MONTH} THEN "
        f"RAISE serialization_failure USING MESSAGE = '{_CLOSED}'; END IF; RETURN NEW; END "
    )
    yield guard(
        "transactions_month_open", "INSERT", "transactions", "ROW", "require_open_month", check
    )
