"""The database's own protections must still be there."""

from collections.abc import Iterator

from sqlalchemy import CheckConstraint, inspect

from models.base import db
from services.base.database import guards

_TABLES = (
    *("members", "transactions", "entries", "lots"),
    *("reservations", "holds", "purchases", "voucher_uses"),
)


def mismatches() -> Iterator[str]:
    for name in guards.faulty():
        yield f"The guard {name} is missing, off or altered. `pointdesk init` puts it back."
    stored = inspect(db.session.connection())
    for table in (db.metadata.tables[name] for name in _TABLES):
        wanted = [each.name for each in table.constraints if isinstance(each, CheckConstraint)]
        wanted += [each.name for each in table.indexes if each.unique]
        found = {each["name"] for each in stored.get_check_constraints(table.name)}
        found |= {each["name"] for each in stored.get_indexes(table.name) if each["unique"]}
        for name in sorted(map(str, set(wanted) - found)):
            yield f"The guard {name}, a constraint on {table.name}, is missing."
