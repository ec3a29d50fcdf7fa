"""Reading a card number, and finding the card however its digits are grouped."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import func, select, union

from models.base import db
from models.members import Card, CardKey
from services.base import bounds
from services.base.database.inserts import Insert
from services.base.database.statements import Statement, among
from services.base.refusals import Reason, Refusal, invalid

_TOTALS = re.compile(r"(grand|sub)?[ -]?(totals?|totaux|sum|summe|count)(\s.*|:)?", re.IGNORECASE)
_SPACE = re.compile(r"\s")
_GROUPING = re.compile(r"[\s\-\u2010-\u2015\u2212]")
_FEWEST_GROUPED_DIGITS = 8

_CARDS = select(Card.loyalty_id, Card.member_id)
_CANDIDATES = Statement(
    lambda sql: union(
        _CARDS.where(among(sql, Card.loyalty_id, "keys")),
        _CARDS.join(CardKey).where(among(sql, CardKey.key, "keys")),
    )
)
_INSERT_CARD, _INSERT_KEY = Insert(Card), Insert(CardKey)


class Match(NamedTuple):
    card: str  # as it is stored
    member_id: int


def clean(text: str | None, field: str) -> str | None:
    """Refuses what is likelier a spreadsheet's accident than a card."""
    number = bounds.optional_identifier(text, field)
    if number is None or number.isdecimal():
        return number
    if bounds.SCIENTIFIC.fullmatch(number) or re.fullmatch(r"\d+[.,]0+", number):
        raise bounds.mangled(number, field)
    if _TOTALS.fullmatch(number) or not any(map(str.isalnum, number)):
        raise invalid(field, f"{number} is not a card number. Leave out totals and footers.")
    return _SPACE.sub(" ", number)


def key_of(number: str) -> str:
    """What every spelling of one card has in common."""
    if number.isascii() and number.isalnum():
        return number
    seen = _SPACE.sub(" ", bounds.as_seen(number))
    digits = _GROUPING.sub("", unicodedata.normalize("NFKC", seen))
    is_long = len(digits) >= _FEWEST_GROUPED_DIGITS and digits.isascii() and digits.isdigit()
    return digits if is_long else seen


def find_all(numbers: Iterable[str]) -> dict[str, list[Match]]:
    """The cards that each number could mean, in one query. An unknown number is left out."""
    keys = {number: key_of(number) for number in numbers}
    alike = defaultdict(list)
    for card, member_id in _CANDIDATES.rows(keys=list(set(keys.values()))):
        alike[key_of(card)].append(Match(card, member_id))
    return {number: closest(number, alike[key]) for number, key in keys.items() if key in alike}


def closest(number: str, cards: Sequence[Match]) -> list[Match]:
    """The one that is spelt exactly so, else all that are the same card."""
    if len(cards) == 1 and cards[0].card == number:
        return [cards[0]]
    key = key_of(number)
    alike = sorted(each for each in cards if key_of(each.card) == key)
    for spelling in (number.strip(), _SPACE.sub(" ", bounds.as_seen(number))):
        if exact := [each for each in alike if each.card == spelling]:
            return exact
    return alike


def only(number: str, matches: Sequence[Match], field: str | None = None) -> Match:
    if len(matches) > 1:
        why = f"Several cards read as {number}. Write its spaces and hyphens as they were enrolled."
        raise Refusal(Reason.AMBIGUOUS_IDENTIFIER, why, field)
    return matches[0]


def find(number: str, field: str | None = None) -> Match | None:
    matches = find_all([number]).get(number)
    return only(number, matches, field) if matches else None


def claim(number: str) -> list[Match]:
    """The cards that a new one would repeat. Until the commit, nobody else can claim the number."""
    if db.engine.dialect.name == "postgresql":  # on SQLite, writes take turns anyway
        db.session.execute(select(func.pg_advisory_xact_lock(func.hashtext(key_of(number)))))
    return find_all([number]).get(number, [])


def store(cards: Sequence[Mapping[str, Any]]) -> None:
    """Adds cards, each given as its columns."""
    _INSERT_CARD.run_each(cards)
    keys = ({"key": key_of(each["loyalty_id"]), "loyalty_id": each["loyalty_id"]} for each in cards)
    _INSERT_KEY.run_each([each for each in keys if each["key"] != each["loyalty_id"]])
