"""Reading the cells of one row of a member list."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

from models.members import AccountStatus, CardStatus, HouseholdRole
from services.base import bounds
from services.base.refusals import Refusal, invalid
from services.imports import cells, finding, vocabulary
from services.imports.cells import Choices
from services.imports.headings import IDENTIFIERS
from services.imports.sources import Source
from services.imports.staging import Row
from services.imports.words import has_any
from services.members import card_numbers, contact
from services.program.current import Program

_DESCRIPTIVE = {"name", "first_name", "last_name", "email", "phone", "external_id"}


def choices(program: Program) -> dict[str, Choices]:
    def statuses(names: list[str]) -> Choices:
        return Choices({name: vocabulary.STATUSES.get(name, "").split() for name in names})

    return {
        "status": statuses(list(AccountStatus)),
        "card_status": statuses(list(CardStatus)),
        "tier": Choices({tier: [nickname] for tier, nickname in program.tiers.items()}),
        "household_role": statuses(list(HouseholdRole)),
    }


class RowReader:
    def __init__(self, source: Source) -> None:
        self._source, layout, program = source, source.layout, source.program
        self.choices = choices(program)
        self._readers: dict[str, Callable[[str, str], Any]] = {
            "loyalty_id": card_numbers.clean,
            "external_id": cells.identifier,
            **dict.fromkeys(("name", "first_name", "last_name"), contact.clean_name),
            "email": contact.clean_email,
            "phone": lambda text, column: contact.clean_phone(
                program, cells.identifier(text, column)
            ),
            "email_book": lambda text, _: contact.read_email_book(text),
            "household": bounds.required_identifier,
            "account_id": _account_id,
            "can_redeem": cells.switch,
            "fraud_block": cells.switch,
            **{column: partial(self._choice, each) for column, each in self.choices.items()},
        }
        # Columns that were read on a guess. A bad value in one does not cost its member's place.
        self.lenient = layout.guessed & {"tier"}
        if layout.is_ours:
            unasked = {name for at, name in enumerate(layout.read_as) if at not in layout.chosen}
            self.lenient |= _DESCRIPTIVE & (layout.guessed | ({"name"} & unasked))

    def read(self, row: Row) -> None:
        """The points and their last day stay as text, as the whole column settles those."""
        texts = row.values
        while True:
            try:
                row.values = self._read(texts)
                return
            except Refusal as refusal:
                for column in self.choices.keys() & texts.keys():  # to ask about them all at once
                    self._source.choice(self.choices[column], texts[column], column)
                bad = refusal.fields.keys() & texts.keys()
                identifier = next(name for name in IDENTIFIERS if name in texts)
                if not bad or not bad <= self.lenient - {identifier}:
                    row.reject(refusal.sentence, next(iter(refusal.fields), None))
                    return
                texts = {name: text for name, text in texts.items() if name not in bad}
                for name in bad:
                    row.count(f"without_{name}")

    def _read(self, texts: dict[str, str]) -> dict[str, Any]:
        readers = self._readers
        values = {n: readers[n](text, n) if n in readers else text for n, text in texts.items()}
        if name := values.pop("name", None):
            values = _split(name, values) | values
        if email := values.get("email"):
            values["email_key"] = email.lower()
        values = {name: value for name, value in values.items() if value is not None}
        if values.keys().isdisjoint(IDENTIFIERS):
            raise invalid("loyalty_id", "The loyalty_id cell is empty.")
        values["identity"] = finding.identity_of(values)
        return values

    def _choice(self, options: Choices, text: str, column: str) -> str:
        return self._source.choice(options, text, column) or options.read(text, column)


def _split(name: str, values: dict[str, Any]) -> dict[str, str]:
    """The first word is the first name, unless a comma or a column of its own says otherwise."""
    family_first, comma, after = (part.strip() for part in name.partition(","))
    if comma and family_first and after and not has_any(after, vocabulary.NAME_SUFFIXES):
        return {"first_name": after, "last_name": family_first}
    first, *rest = name.split(None, 1)
    if given := values.get("first_name"):
        last = name.removeprefix(f"{given} ")
        return {"last_name": last} if last != name else {}
    if family := values.get("last_name"):
        given = name.removesuffix(f" {family}")
        return {"first_name": given} if given != name else {}
    return {"first_name": first.rstrip(",") or first, **({"last_name": rest[0]} if rest else {})}


def _account_id(text: str, column: str) -> str:
    try:
        return str(uuid.UUID(text))
    except ValueError:
        raise invalid(column, f"The account_id must be a GUID, and {text} is not.") from None
