"""The console's one search box.

Each member has a few folded terms, and a search is a prefix of one: a single index range,
however many members there are.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import (
    ColumnElement,
    SQLColumnExpression,
    Text,
    and_,
    func,
    select,
)

from models.base import db
from models.ledger import Reservation, Transaction
from models.members import Member, SearchTerm
from services.base import bounds
from services.ledger import history
from services.members.search_terms import fold, index, store, terms_for, words_of

__all__ = ["Results", "find", "fold", "index", "store", "terms_for"]

_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_MOST_CANDIDATES = 50_000


@dataclass(frozen=True)
class Results:
    members: Sequence[Member]
    reservations: Sequence[Reservation]
    transactions: Sequence[Transaction]
    has_more: bool

    def __len__(self) -> int:
        return len(self.members) + len(self.reservations) + len(self.transactions)


def find(text: str, limit: int) -> Results:
    text = text.strip()[: bounds.MAX_IDENTIFIER]
    if _GUID.fullmatch(guid := text.lower()):
        exact = Results(
            db.session.scalars(select(Member).filter_by(account_id=guid)).all(),
            db.session.scalars(select(Reservation).filter_by(token=guid)).all(),
            db.session.scalars(select(Transaction).filter_by(transaction_id=guid)).all(),
            has_more=False,
        )
        if exact:
            return exact
    member_ids = _matching_members(text, limit + 1)
    members = db.session.scalars(select(Member).where(Member.id.in_(member_ids[:limit]))).all()
    referenced = history.with_reference({text, text.upper(), text.lower()}, limit)
    return Results(
        sorted(members, key=lambda member: member_ids.index(member.id)),
        [],
        referenced,
        has_more=len(member_ids) > limit,
    )


def _matching_members(text: str, limit: int) -> list[int]:
    """Best first: an exact term sorts before the longer ones that start with it."""
    if not (prefix := fold(text)):
        return []
    by_term = select(SearchTerm.member_id).order_by(SearchTerm.term, SearchTerm.member_id)

    def starting_with(prefix: str) -> list[int]:
        query = by_term.where(_starts(SearchTerm.term, prefix)).limit(3 * limit)
        return list(db.session.scalars(query))

    found = starting_with(prefix)
    if not found and prefix.isdigit() and prefix.startswith("0") and len(prefix) > 7:
        found = starting_with(prefix.lstrip("0") or "0")  # a phone number with a dialling prefix
    words = sorted(words_of(text), key=len, reverse=True)
    if not found and len(words) == 2:  # a whole name after the start of the other
        found = starting_with("".join(words_of(text)[::-1]))
    if not found and len(words) > 1:  # the start of each word, as in "sil an" for Ana Silva
        # A name's terms each hold all of its words, so one range of the index is enough.
        candidates = by_term.add_columns(SearchTerm.term).where(_starts(SearchTerm.term, words[0]))
        pool = candidates.limit(_MOST_CANDIDATES).subquery()
        rest = func.substr(pool.c.term, len(words[0]) + 1, type_=Text)
        query = select(pool.c.member_id).where(*(rest.contains(word) for word in words[1:]))
        found = list(db.session.scalars(query.limit(limit)))
    return list(dict.fromkeys(found))[:limit]


def _starts(term: SQLColumnExpression[str], prefix: str) -> ColumnElement[bool]:
    return and_(term >= prefix, term < prefix + "\U0010ffff")
