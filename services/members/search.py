"""The console's one search box. Every way of reading the text is tried, each through an index."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from sqlalchemy import Select, Text, func, literal, select, union_all

from models.base import db
from models.ledger import Reservation, Transaction
from models.members import Card, CardKey, Member, SearchTerm
from models.partners import IdentifierType
from models.vouchers import Voucher
from services.base import bounds, voucher_codes
from services.ledger import history, merged
from services.members import card_numbers, lookup
from services.members.search_terms import (
    FEWEST_LAST_DIGITS,
    ending,
    fold,
    words_of,
)
from services.program.current import Program

_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_PASTED_EMAIL = re.compile(r"(?:<|mailto:)(?:mailto:)?([^<>\s]+@[^<>\s?]+)", re.IGNORECASE)
_MOST_CANDIDATES = 50_000

_Query = Select[*tuple[Any, ...]]  # of a member's id, and the term that found them


@dataclass(frozen=True)
class Results:
    members: Sequence[Member]
    reservations: Sequence[Reservation]
    transactions: Sequence[Transaction]
    has_more: bool
    voucher: Voucher | None = None

    def __len__(self) -> int:
        others = len(self.reservations) + len(self.transactions) + bool(self.voucher)
        return len(self.members) + others

    @property
    def people(self) -> list[Member]:
        """Each member who was found, or who owns something that was."""
        things: list[Reservation | Transaction | Voucher | None]
        things = [*self.reservations, *self.transactions, self.voucher]
        return list(dict.fromkeys([*self.members, *(each.member for each in things if each)]))


def find(program: Program, text: str, limit: int) -> Results:
    text = text.strip()[: bounds.MAX_IDENTIFIER]
    if not (seen := bounds.as_seen(text)):
        return Results([], [], [], has_more=False)
    member_ids = _matching_members(program, text, limit + 1)
    members = db.session.scalars(select(Member).where(Member.id.in_(member_ids[:limit]))).all()
    transactions = list(history.with_reference({seen, seen.upper(), seen.lower()}, limit))
    reservations: Sequence[Reservation] = []
    if _GUID.fullmatch(guid := seen.lower()):
        reservations = db.session.scalars(select(Reservation).filter_by(token=guid)).all()
        if (found := history.by_id(guid)) and found not in transactions:
            transactions.insert(0, found)
    members = sorted(members, key=lambda member: member_ids.index(member.id))
    code = voucher_codes.read(seen)
    voucher = db.session.scalar(select(Voucher).filter_by(code=code)) if code else None
    return Results(members, reservations, transactions, len(member_ids) > limit, voucher)


def _matching_members(program: Program, text: str, limit: int) -> list[int]:
    """Whole identifiers first. The other readings then take turns, so none crowds another out."""
    whole = list(_by_identifier(program, text))
    found = _members_by_reading([*whole, *_by_term(text)], limit)
    # This reading costs more as the program grows, so it only fills what the closer ones leave.
    if _is_name(words := words_of(text)) and len(set().union(*found)) < limit:
        found += _members_by_reading([_by_start_of_each(words)], limit)
    first = [each for members in found[: len(whole)] for each in members]
    rest = (each for turn in zip_longest(*found[len(whole) :]) for each in turn if each)
    return list(dict.fromkeys([*first, *rest]))[:limit]


def _members_by_reading(readings: list[_Query], limit: int) -> list[list[int]]:
    parts = [
        select(literal(number), *query.limit(3 * limit).subquery().c)
        for number, query in enumerate(readings)
    ]
    found: list[list[int]] = [[] for _ in readings]
    for number, member_id, _ in sorted(db.session.execute(union_all(*parts)), key=_term_and_id):
        found[number].append(member_id)
    return found


def _term_and_id(row: Any) -> tuple[str, int]:
    """An exact term sorts before the longer ones that start with it."""
    return row[2], row[1]


def _by_identifier(program: Program, text: str) -> Iterator[_Query]:
    """As the partner API would read it."""
    key, cards = card_numbers.key_of(text), select(Card.member_id, literal(""))
    yield cards.where(Card.loyalty_id == text)
    yield cards.where(Card.loyalty_id == key)
    yield cards.join(CardKey).where(CardKey.key == key)
    for kind in (each for each in IdentifierType if each is not IdentifierType.LOYALTY_ID):
        column, spellings = lookup.spellings_of(program, kind, text)
        if spellings:
            yield select(merged.SURVIVOR_ID, literal("")).where(column.in_(spellings))


def _by_term(text: str) -> Iterator[_Query]:
    prefix, words = fold(text), words_of(text)
    prefixes = [prefix, *map(fold, _PASTED_EMAIL.findall(text)[:1])]
    if prefix.isdigit() and len(prefix) >= FEWEST_LAST_DIGITS:
        prefixes.append(ending(prefix))
    if prefix.isdigit() and len(prefix) > 7:  # the start of a phone number, with a dialling prefix
        prefixes.append(prefix.lstrip("0"))
    if _is_name(words) and len(words) == 2:  # a whole name after the start of the other
        prefixes.append("".join(reversed(words)))
    yield from map(_starting_with, dict.fromkeys(filter(None, prefixes)))


def _is_name(words: Sequence[str]) -> bool:
    return len(words) > 1 and all(map(str.isalpha, words))


def _by_start_of_each(words: Sequence[str]) -> _Query:
    """As in "sil an" for Ana Silva. Each term of a name has all its words, so one range will do."""
    longest, *others = sorted(words, key=len, reverse=True)
    pool = _starting_with(longest).limit(_MOST_CANDIDATES).subquery()
    rest = func.substr(pool.c.term, len(longest) + 1, type_=Text)
    return select(*pool.c).where(*(rest.contains(word) for word in others))


def _starting_with(prefix: str) -> _Query:
    query = select(SearchTerm.member_id, SearchTerm.term)
    query = query.where(SearchTerm.term >= prefix, SearchTerm.term < prefix + "\U0010ffff")
    return query.order_by(SearchTerm.term, SearchTerm.member_id)
