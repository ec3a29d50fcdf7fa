"""Comparing headings and values by what they say."""

import re
import unicodedata
from functools import lru_cache

from services.base import money
from services.imports import vocabulary
from services.members.search_terms import fold

_JOINERS = frozenset(vocabulary.JOINERS.split())
_OWNERS = frozenset(vocabulary.OWNERS.split())
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ASIDE = re.compile(r"\([^)]*\)|\[[^]]*\]|^[^:]*:(?=.*\w)")
_LONGEST_HEADING = 100


def heading_key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading).lower()


def words(text: str) -> list[str]:
    text = unicodedata.normalize("NFC", text[:_LONGEST_HEADING]).replace("#", " number ")
    text = re.sub(r"(?i)\be[\W_]?mail", "email", _CAMEL.sub(" ", text.replace("º", "o ")))
    found = map(fold, re.findall(r"[^\W_]+", text))
    return [vocabulary.SPELLINGS.get(word, word) for word in found if word not in _JOINERS]


def phrase_keys(phrase: str) -> tuple[str, str]:
    """Its words run together, and in any order."""
    said = words(phrase)
    return "".join(said), " ".join(sorted(said))


@lru_cache(maxsize=2048)
def readings(heading: str) -> tuple[str, ...]:
    """The phrase keys that a heading may stand for, the most literal first."""
    whole, bare = words(heading), words(_ASIDE.sub(" ", heading))
    # "Points (lifetime)" is not the points, though "Points (pts)" and "Date (UTC)" are.
    asides = set(whole) - set(bare)
    if not all(_is_harmless(word) for word in asides):
        bare = whole
    plain = [word for word in bare if word not in _OWNERS]
    spellings = [whole, bare, *([plain] if plain not in (["code"], ["number"]) else [])]
    keys = (key for each in spellings if each for key in ("".join(each), " ".join(sorted(each))))
    return (fold(heading), *dict.fromkeys(keys))


def _is_harmless(word: str) -> bool:
    units = r"[dmyjta]+|hh|ss|utc|gmt|[a-z]{1,2}[sd]?t|pts|points?|required|optional|text|local|iso"
    return word in _OWNERS or word == "number" or bool(re.fullmatch(units, word))


def names_money(heading: str) -> bool:
    has_sign = any(unicodedata.category(letter) == "Sc" for letter in heading[:_LONGEST_HEADING])
    return has_sign or any(word.upper() in money.CURRENCIES for word in words(heading))


def has_any(text: str, listed: str) -> bool:
    return not set(words(text)).isdisjoint(listed.split())
