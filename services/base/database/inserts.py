"""Adding many rows to a table. psycopg is slow to send them singly, so they go as one JSON text."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from sqlalchemy import Text, bindparam, cast, column, func, insert, select
from sqlalchemy.dialects.postgresql import JSON

from models.base import Base, db
from services.base.database.statements import Statement, insert_row


class Insert:
    """Each row has every column but the generated id. No column may be JSON."""

    def __init__(self, model: type[Base]) -> None:
        names = [each.name for each in model.__table__.columns if each.name != "id"]
        self._one = Statement(insert_row(model))
        self._all = Statement(lambda _: insert_from_json(model, names, "rows"))

    def run_each(self, rows: Sequence[Mapping[str, Any]]) -> None:
        if len(rows) < 2 or db.engine.dialect.name == "sqlite":
            self._one.run_each(rows)
        else:
            self._all.run_each([{"rows": msgspec.json.encode(rows).decode()}])


def from_json(parameter: str, columns: Mapping[str, Any]) -> Any:
    """A table with columns of these types, from a parameter that is a JSON array of objects."""
    rows = func.json_to_recordset(cast(bindparam(parameter, type_=Text), JSON))
    return rows.table_valued(*(column(*each) for each in columns.items())).render_derived(
        with_types=True
    )


def insert_from_json(model: type[Base], names: Sequence[str], parameter: str) -> Any:
    columns = {each: model.__table__.c[each].type for each in names}
    return insert(model).from_select(names, select(from_json(parameter, columns))).inline()
