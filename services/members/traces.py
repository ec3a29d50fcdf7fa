"""Recognising a person's details in any text, whatever its case, accents and punctuation."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import phonenumbers
from sqlalchemy import select

from models.audit import Action, AuditRow
from models.base import db
from models.members import Member
from services.members import card_numbers, lookup
from services.members.search_terms import UNSPACED, fold, words_of

ERASED = "[erased]"
FIELDS = ("first_name", "last_name", "email", "phone", "external_id")

Details = dict[str, set[str]]  # every value that each of those fields has had


class _Folded(dict[int, str]):
    def __missing__(self, code: int) -> str:
        return self.setdefault(code, fold(chr(code)))


_FOLDED = _Folded()


@dataclass(frozen=True)
class Traces:
    """Folded spellings. Each matches whole words only, so Ann is not found in Annual."""

    spellings: frozenset[str]

    def __sub__(self, other: "Traces") -> "Traces":
        return Traces(self.spellings - other.spellings)

    def may_be_in(self, text: str) -> bool:
        """A quick first look, which also finds one inside a longer word."""
        folded = text.translate(_FOLDED)
        return any(each in folded for each in self.spellings)

    def found_in(self, text: str) -> bool:
        return bool(self._spans(text))

    def scrub(self, text: str) -> str:
        pieces, done = [], 0
        for start, end in self._spans(text):
            if start >= done:
                pieces += [text[done:start], ERASED]
            done = max(done, end)
        return "".join([*pieces, text[done:]])

    def _spans(self, text: str) -> list[tuple[int, int]]:
        if not self.may_be_in(text):
            return []
        folded = text.translate(_FOLDED)
        origins = [place for place, c in enumerate(text) for _ in _FOLDED[ord(c)]]
        spans = []
        for spelling in self.spellings:
            for match in re.finditer(f"(?={re.escape(spelling)})", folded):
                start, end = origins[match.start()], origins[match.start() + len(spelling) - 1] + 1
                while end < len(text) and unicodedata.combining(text[end]):
                    end += 1
                if _stands_alone(text, start, end):
                    opening = "+(" if ")" in text[start:end] else "+"
                    spans.append((len(text[:start].rstrip(opening)), end))
        return sorted(spans)


def _stands_alone(text: str, start: int, end: int) -> bool:
    before, found, after = text[:start], text[start:end], text[end:]
    if re.fullmatch(r"\d{1,3}(,\d{3})+", found):  # an amount
        return False
    if "@" in found and (re.search(r"\w[._]$", before) or re.match(r"\.[a-z]", after)):
        return False  # part of a longer address
    return not (_joined(before[-1:], found[0]) or _joined(found[-1], after[:1]))


def _joined(left: str, right: str) -> bool:
    pair = left + right
    return len(pair) == 2 and (pair.isdigit() or (pair.isalpha() and not UNSPACED.search(pair)))


def current_details(member: Member) -> Details:
    return {name: set(filter(None, [getattr(member, name)])) for name in FIELDS}


def details_of(member: Member) -> Details:
    """With the earlier values, which the audit log and any merged accounts have."""
    details, formers = defaultdict(set, current_details(member)), lookup.merged_into(member)
    for name, values in (each for former in formers for each in current_details(former).items()):
        details[name] |= values
    changes = select(AuditRow.before, AuditRow.after).where(
        AuditRow.member_id.in_([member.id, *(each.id for each in formers)]),
        AuditRow.action.in_([Action.MEMBER_ENROLLED, Action.MEMBER_EDITED, Action.MEMBER_MERGED]),
    )
    for state in (each for row in db.session.execute(changes) for each in row if each):
        for name in FIELDS:
            details[name].update(filter(None, [state.get(name)]))
    return dict(details)


def of(member: Member) -> Traces:
    return telling(details_of(member))


def telling(details: Details) -> Traces:
    """What points to the person wherever it is written: a full name, a contact, a long id."""
    ids = {each for each in details["external_id"] if _is_distinctive(fold(each))}
    ids -= card_numbers.find_all(ids).keys()  # card numbers stay on the record
    phones = (spelling for phone in details["phone"] for spelling in _phone_spellings(phone))
    return _traces([*_full_names(details), *details["email"], *phones, *ids])


def suggestive(details: Details) -> Traces:
    """Those, and what points to the person only in their own circle: any one name, a short id."""
    names = details["first_name"] | details["last_name"]
    words = (word for name in names for word in words_of(name) if len(word) > 2)
    whole = (name for name in names if len(name) > 1 or UNSPACED.match(name))
    ids = (each for each in details["external_id"] if len(each) > 2)
    return _traces([*telling(details).spellings, *words, *whole, *ids])


def _traces(texts: Iterable[str]) -> Traces:
    return Traces(frozenset(text.translate(_FOLDED) for text in texts) - {""})


def _is_distinctive(folded: str) -> bool:
    return len(folded) >= (6 if folded.isdigit() or folded.isalpha() else 4)


def _full_names(details: Details) -> Iterator[str]:
    firsts, lasts = details["first_name"], details["last_name"]
    for name in firsts | lasts:  # one field may hold the whole of it
        is_whole = len(words_of(name)) > 1 or len(UNSPACED.findall(name)) > 2
        if is_whole and not (firsts and lasts):
            yield name
    for first, last in product(firsts, lasts):
        for given in {first, *words_of(first)[:1]}:
            yield from (given + last, last + given)


def _phone_spellings(phone: str) -> set[str]:
    number = phonenumbers.parse(phone)
    national = phonenumbers.national_significant_number(number)
    dialled = phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.NATIONAL)
    abroad = (phone[1:], f"{number.country_code}0{national}")
    return {national, dialled, *map("".join, product(("", "00", "011"), abroad))}
