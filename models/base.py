"""What every table shares.

Times are epoch milliseconds and money is minor units, so both engines store plain integers.
"""

from contextvars import ContextVar
from typing import Annotated, Any

from flask_sqlalchemy import SQLAlchemy
from flask_sqlalchemy.session import Session
from sqlalchemy import JSON, BigInteger, Connection, Engine, Index, Integer, MetaData, Text, text
from sqlalchemy.orm import DeclarativeBase, mapped_column, registry

# SQLite numbers rows by itself only in a column declared exactly INTEGER, which is 64 bits wide.
WHOLE = BigInteger().with_variant(Integer, "sqlite")

Serial = Annotated[int, mapped_column(WHOLE, primary_key=True)]
Document = dict[str, Any]

READING_FROM = "reading_from"  # in a session's `info`: the replica, while a report reads it
# A till's call has one, as most never need a session.
till_connection: ContextVar[Connection | None] = ContextVar("till_connection", default=None)

_CONSTRAINT_NAMES = {
    "pk": "pk_%(table_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    "ck": "ck_%(table_name)s_%(constraint_name)s",
}


class Base(DeclarativeBase):
    registry = registry(
        metadata=MetaData(naming_convention=_CONSTRAINT_NAMES),
        type_annotation_map={
            int: WHOLE,
            str: Text,
            Document: JSON(none_as_null=True),
            list[str]: JSON,
        },
    )


class _Session(Session):
    def get_bind(self, *args: Any, **kwargs: Any) -> Engine | Connection:
        chosen = till_connection.get() or self.info.get(READING_FROM)
        return chosen or super().get_bind(*args, **kwargs)


db = SQLAlchemy(model_class=Base, session_options={"class_": _Session})


def partial_index(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    return Index(
        name, *columns, unique=unique, sqlite_where=text(where), postgresql_where=text(where)
    )
