"""The folded terms that find a member. A search is a prefix of one, so it is one index range."""

import re
import unicodedata
from collections.abc import Iterable

import phonenumbers
from sqlalchemy import bindparam, delete

from models.base import db
from models.members import Member, SearchTerm
from services.base import bounds
from services.base.database.inserts import Insert
from services.base.database.statements import Statement

FEWEST_LAST_DIGITS = 4

_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "æ": "ae", "œ": "oe", "\u0131": "i"}
)
_NOT_LETTER_OR_DIGIT = re.compile(r"[\W_]+")
_BETWEEN_WORDS = re.compile(r"[\s,-]+")
# Kana, Han and Hangul. Names in them have no spaces, so a word may start at any character.
UNSPACED = re.compile(
    "([\u3005\u3040-\u30ff\u3400-\u9fff\uac00-\ud7a3\uf900-\ufaff\U00020000-\U000323af])"
)
_LONGEST_TERM = 80
_MOST_WORDS, _MOST_CHARACTERS = 6, 16

_INSERT = Insert(SearchTerm)
_CLEAR = Statement(delete(SearchTerm).where(SearchTerm.member_id == bindparam("member_id")))


def fold(text: str) -> str:
    """Only the letters and digits, without case or accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", bounds.as_seen(text).casefold())
        text = text.translate(_PLAIN_LETTERS)
    return _NOT_LETTER_OR_DIGIT.sub("", text.lower())[:_LONGEST_TERM]


def words_of(text: str, most: int = _MOST_WORDS) -> list[str]:
    return [word for word in map(fold, _BETWEEN_WORDS.split(text)) if word][:most]


def ending(digits: str) -> str:
    """Backwards, so that a number's end is a prefix. No folded text starts with the mark."""
    return "<" + digits[::-1]


def terms_for(
    name: str, phone: str | None, identifiers: Iterable[str | None], cards: Iterable[str]
) -> set[str]:
    terms = _rotations(words_of(name)) | {fold(each) for each in identifiers if each}
    if not name.isascii():
        apart = UNSPACED.sub(r" \1 ", unicodedata.normalize("NFKC", name))
        terms |= _rotations(words_of(apart, _MOST_CHARACTERS))
    for card in map(fold, cards):
        terms.add(card)
        if len(card) > FEWEST_LAST_DIGITS:
            terms.add(ending(card))
    if phone:
        national = phonenumbers.national_significant_number(phonenumbers.parse(phone))
        terms |= {phone[1:], national, ending(phone[1:])}
    return terms - {""}


def _rotations(words: list[str]) -> set[str]:
    """So that a name is found from any of its words, in either order."""
    return {"".join(words[n:] + words[:n])[:_LONGEST_TERM] for n in range(len(words))}


def index(member: Member) -> None:
    db.session.flush()
    cards = [card.loyalty_id for card in member.cards]
    terms = terms_for(member.name, member.phone, [member.email, member.external_id], cards)
    store({member.id: terms}, replacing=[member.id])


def store(terms: dict[int, set[str]], *, replacing: Iterable[int]) -> None:
    _CLEAR.run_each([{"member_id": member_id} for member_id in replacing])
    _INSERT.run_each([{"term": term, "member_id": key} for key in terms for term in terms[key]])
