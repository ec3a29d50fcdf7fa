"""Finding the members that a batch of rows name.

A row's identity is the first identifier that it has, after the name of its column.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select

from models.members import Card, Member
from services.base.database.statements import Statement, among
from services.base.refusals import Reason, Refusal
from services.imports import cells
from services.imports.headings import IDENTIFIERS
from services.imports.staging import Row
from services.ledger.accounts import Account
from services.ledger.merged import SURVIVOR_ID
from services.members import card_numbers, contact, erased, lookup
from services.members.card_numbers import Match
from services.program.current import Program

STORED_AS: dict[str, erased.Column] = {
    "external_id": "external_id",
    "email": "email_key",
    "phone": "phone",
}


def _owners(column: Any, member_id: Any) -> Statement:
    return Statement(lambda sql: select(column, member_id).where(among(sql, column, "values")))


_OWNERS = {name: _owners(getattr(Member, key), SURVIVOR_ID) for name, key in STORED_AS.items()}
_CARDS = _owners(Card.loyalty_id, Card.member_id)


def identity_of(values: Mapping[str, Any]) -> str:
    """From values that have been cleaned."""
    column = next(name for name in IDENTIFIERS if name in values)
    return f"{column} {values[column].lower() if column == 'email' else values[column]}"


def file_key(identity: str) -> str:
    """The same for two rows about one card, however they group it."""
    column, _, value = identity.partition(" ")
    return f"listed {column} {card_numbers.key_of(value) if column == 'loyalty_id' else value}"


def read_identity(program: Program, texts: Mapping[str, str]) -> str:
    if (card := texts.get("loyalty_id", "")).isdecimal() and len(card) < 40:
        return f"loyalty_id {card}"
    column = next(name for name in IDENTIFIERS if name in texts)
    text: str | None = cells.identifier(texts[column], column)
    if column == "email":
        text = contact.clean_email(text)
    elif column == "phone":
        text = contact.clean_phone(program, text)
    return identity_of({column: text})


@dataclass
class Found:
    members: dict[str, list[int]] = field(default_factory=dict)  # by identity
    cards: dict[str, str] = field(default_factory=dict)  # as stored, by identity
    erased: set[str] = field(default_factory=set)

    def get(self, identity: str) -> int | None:
        column, _, value = identity.partition(" ")
        if len(found := self.members.get(identity, [])) > 1:
            way_out = "Group it as it was enrolled" if column == "loyalty_id" else "Add the card"
            why = f"Several members have the {column} {value}. {way_out}."
            raise Refusal(Reason.AMBIGUOUS_IDENTIFIER, why)
        if not found and identity in self.erased:
            raise was_erased()
        return found[0] if found else None

    def require(self, identity: str) -> int:
        if (member_id := self.get(identity)) is None:
            raise Refusal(Reason.MEMBER_NOT_FOUND, f"No member has the {identity}.")
        return member_id


def find_all(identities: Iterable[str]) -> Found:
    found, wanted = Found(), _by_column(identities)
    if numbers := wanted.pop("loyalty_id", None):
        for number, matches in _find_cards(numbers).items():
            found.members[f"loyalty_id {number}"] = [each.member_id for each in matches]
            found.cards[f"loyalty_id {number}"] = matches[0].card
    for column, values in wanted.items():
        for value, member_id in dict.fromkeys(_OWNERS[column].rows(values=values)):
            found.members.setdefault(f"{column} {value}", []).append(member_id)
    found.erased = erased_among(
        identity
        for column, values in wanted.items()
        for value in values
        if (identity := f"{column} {value}") not in found.members
    )
    return found


def _find_cards(numbers: list[str]) -> dict[str, list[Match]]:
    found = card_numbers.find_all(numbers)
    # Release 8be9921 took a spreadsheet's apostrophe for part of the card.
    if missing := [f"'{number}" for number in numbers if number not in found]:
        found |= {row[0][1:]: [Match(*row)] for row in _CARDS.rows(values=missing)}
    return found


def erased_among(identities: Iterable[str]) -> set[str]:
    return {
        f"{column} {value}"
        for column, values in _by_column(identities).items()
        for value in erased.among_values(STORED_AS[column], values)
    }


def _by_column(identities: Iterable[str]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = defaultdict(list)
    for identity in identities:
        column, _, value = identity.partition(" ")
        values[column].append(value)
    return values


def was_erased() -> Refusal:
    why = "The row is about someone who was erased. A list cannot update them or bring them back."
    return Refusal(Reason.FORBIDDEN, why, "erased")


def reject(row: Row, refusal: Refusal, account: Account | None = None) -> None:
    """Nothing is kept of a row about someone who was erased."""
    if account and account.is_closed and lookup.by_id(account.id).erased_at:
        refusal = was_erased()
    remedy = next(iter(refusal.fields), None)
    row.reject(refusal.sentence, remedy)
    if remedy == "erased":
        row.cells, row.values = [], {}
