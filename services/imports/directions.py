"""Whether a row's type says that it earns points, or that it takes them."""

import re
from enum import Enum, auto
from functools import lru_cache

from models.ledger import TransactionType
from services.imports import vocabulary
from services.imports.words import has_any, words

# What a type can be translated to.
EARN, DEDUCT, REDEEM = TYPES = ("earn", "deduct", "redeem")

_OURS = set(TransactionType) - {TransactionType.REWARD, TransactionType.PURCHASE}
_TAKING = (*vocabulary.TAKING.split(), *vocabulary.NOT_EARNED.split())
_EARNING = tuple(vocabulary.EARNING.split())


class Direction(Enum):
    EARNS = auto()
    TAKES = auto()  # so its points must be negative
    NO_REWARD = auto()  # one of the other types of our own export
    UNKNOWN = auto()


@lru_cache(maxsize=1024)
def of(text: str) -> Direction:
    if text in _OURS:
        return Direction.NO_REWARD
    short, said = re.sub(r"[\s.]", "", text.lower()), words(text)
    said = said[:2] if len(said) > 3 else said  # the rest of a sentence gives its cause
    if short in vocabulary.SHORT_TAKING.split() or any(
        word.startswith(_TAKING) or word in vocabulary.TAKING_WORDS.split() for word in said
    ):
        return Direction.TAKES
    if short in vocabulary.SHORT_EARNING.split() or any(w.startswith(_EARNING) for w in said):
        return Direction.EARNS
    return Direction.UNKNOWN


def is_named_by(heading: str) -> bool:
    return re.sub(r"[\s.()]", "", heading.lower()) in vocabulary.DIRECTION_HEADINGS.split()


def marks_in(values: list[str]) -> dict[str, Direction]:
    """What each mark means, in a column that has nothing but one pair of them, such as S and H."""
    found = {each.lower() for each in values}
    pairs = [pair for each in vocabulary.MARKS.split() if found <= {*(pair := each.split("/"))}]
    sides = (Direction.TAKES, Direction.EARNS)
    return {mark: side for pair in pairs if found for mark, side in zip(pair, sides, strict=True)}


def shown_by(heading: str, values: list[str]) -> bool:
    """Whether a column with an unknown heading holds types."""
    if has_any(heading, vocabulary.NOTE_WORDS):
        return False
    found = {of(each) if len(words(each)) <= 2 else Direction.UNKNOWN for each in values}
    spelt_out = any(len(each) > 2 for each in values)
    return Direction.TAKES in found and Direction.UNKNOWN not in found and spelt_out
