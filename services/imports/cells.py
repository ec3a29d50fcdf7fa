"""Cells as people write them. Whatever could be read two ways is refused, never guessed."""

from collections.abc import Iterable, Mapping
from typing import Self

from services.base import bounds
from services.base.formats import Formats, in_words
from services.base.refusals import invalid
from services.imports import dates
from services.imports.dates import orders_allowing
from services.imports.options import DateOrder
from services.members.search_terms import fold

__all__ = ["Choices", "identifier", "instant", "orders_allowing", "switch"]

_YES = "yes y true t 1 1.0 oui vrai ja wahr si sí verdadero"
_NO = "no n false f 0 0.0 non faux nein falsch falso"
_SWITCHES = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


def identifier(text: str, column: str) -> str:
    if bounds.SCIENTIFIC.fullmatch(text := bounds.as_seen(text)):
        raise bounds.mangled(text, column)
    return bounds.required_text(text, column)


def switch(text: str, column: str) -> bool:
    if text.lower() not in _SWITCHES:
        raise invalid(column, f"The {column} must be yes or no, and {text} is neither.")
    return _SWITCHES[text.lower()]


def instant(text: str, order: DateOrder | None, write: Formats) -> int:
    """A day with no time starts at midnight in the program's zone."""
    return dates.instant(dates.moment(text, order, write), write.zone)


class Choices:
    """The values that a column may have, each with its other names."""

    def __init__(self, names: Mapping[str, list[str]]) -> None:
        self.values = [str(value) for value in names]
        own = [(value, value) for value in self.values]
        others = [(name, str(value)) for value, each in names.items() for name in each]
        # An exact match comes before a loose one, and a value's own name before another's nickname.
        self._spellings = [
            (spell, self._index([(spell(name), value) for name, value in pairs]))
            for pairs in (own, others)
            for spell in (str, str.casefold, fold)
        ]

    @classmethod
    def of(cls, values: Iterable[str]) -> Self:
        return cls({value: [] for value in values})

    @staticmethod
    def _index(pairs: list[tuple[str, str]]) -> dict[str, set[str]]:
        index: dict[str, set[str]] = {}
        for name, value in pairs:
            index.setdefault(name, set()).add(value)
        return index

    def find(self, text: str) -> str | None:
        """None too if it could be either of two."""
        for spell, index in self._spellings:
            if (key := spell(text)) and (found := index.get(key)):
                return next(iter(found)) if len(found) == 1 else None
        return None

    def read(self, text: str, column: str) -> str:
        if found := self.find(text):
            return found
        raise invalid(column, f"{text} is not a {in_words(column)}. Use {', '.join(self.values)}.")
