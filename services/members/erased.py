"""Keyed hashes of erased people's identifiers, so that an old list cannot bring them back."""

import hmac
from collections.abc import Iterable
from typing import Literal, get_args

from sqlalchemy import select

from models.base import db
from models.members import ErasedIdentifier, ErasureKey
from services.base.database.statements import Statement, among, upsert
from services.members.traces import Details

Column = Literal["external_id", "email_key", "phone"]

_KEY = Statement(select(ErasureKey.secret).where(select(ErasedIdentifier.digest).exists()))
_KNOWN = Statement(
    lambda sql: select(ErasedIdentifier.digest).where(
        among(sql, ErasedIdentifier.digest, "digests")
    )
)


def remember(details: Details) -> None:
    key = db.session.scalars(select(ErasureKey.secret)).one()
    insert = upsert(db.engine.dialect, ErasedIdentifier).on_conflict_do_nothing()
    columns = details | {"email_key": {each.lower() for each in details["email"]}}
    for column in get_args(Column):
        for value in columns[column]:
            db.session.execute(insert.values(digest=_digest(key, column, value)))


def among_values(column: Column, values: Iterable[str]) -> set[str]:
    """Those that an erased person had. Give them as that column of `members` would hold them."""
    if (found := _KEY.first()) is None:  # nobody has been erased
        return set()
    by_digest = {_digest(found[0], column, value): value for value in values}
    return {by_digest[digest] for [digest] in _KNOWN.rows(digests=list(by_digest))}


def _digest(key: str, column: str, value: str) -> str:
    return hmac.digest(key.encode(), f"{column} {value}".encode(), "sha256").hex()
