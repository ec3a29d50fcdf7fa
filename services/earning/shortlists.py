"""The few rules that could pay on a basket, so that a purchase is no slower for all the others.

It only leaves out what the engine would turn down, and never decides that a rule pays.
"""

from bisect import bisect_right
from collections import defaultdict
from datetime import tzinfo
from functools import lru_cache

from services.base import bounds
from services.earning.baskets import Basket, fold
from services.program.earning_terms import EarningBook, EarningRule

_Index = dict[str, list[int]]  # rule ids, by a name as it is compared


class Shortlist:
    """Of the active rules at one instant."""

    def __init__(self, book: EarningBook, instant: int, zone: tzinfo) -> None:
        self._rules = {each.rule_id: each for each in book.at(instant) if each.terms.is_active}
        self.currencies = {each.terms.currency for each in self._rules.values()}
        self.limited = [each for each in self._rules.values() if each.terms.times]
        self._by_sku: _Index = defaultdict(list)
        self._by_category: _Index = defaultdict(list)
        self._by_store: _Index = defaultdict(list)
        self._general: list[int] = []
        for rule in self._rules.values():
            starts, ends = rule.terms.window(zone)
            if starts <= instant < ends:
                self._file(rule)

    def for_basket(self, basket: Basket) -> list[EarningRule]:
        """By rule id."""
        found = {*self._general, *self._by_store.get(fold(basket.store), ())}
        for line in basket.lines:
            found.update(
                self._by_sku.get(fold(line.sku), ()), self._by_category.get(fold(line.category), ())
            )
        return [self._rules[rule_id] for rule_id in sorted(found)]

    def _file(self, rule: EarningRule) -> None:
        terms = rule.terms
        if terms.skus or terms.categories:
            places = [self._by_sku[fold(each)] for each in terms.skus]
            places += [self._by_category[fold(each)] for each in terms.categories]
        else:
            places = [self._by_store[fold(each)] for each in terms.stores] or [self._general]
        for place in places:
            place.append(rule.rule_id)


def at(book: EarningBook, instant: int, zone: tzinfo) -> Shortlist:
    """One serves until a version or a campaign next starts or ends."""
    changes = _changes(book, zone)
    return _since(book, changes[bisect_right(changes, instant) - 1], zone)


_since = lru_cache(maxsize=32)(Shortlist)


@lru_cache(maxsize=2)
def _changes(book: EarningBook, zone: tzinfo) -> list[int]:
    instants = {-bounds.MAX_ID}
    for versions in book.timelines().values():
        for each in versions:
            instants.update(each.terms.window(zone), [each.starts_at or 0])
    return sorted(instants)
