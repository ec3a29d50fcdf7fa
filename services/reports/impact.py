"""What a draft rule would have done to recent reservations, had members behaved as they did."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import case, func, select, tuple_

from models.ledger import Reservation, ReservationState
from services.base import calendar, clock, days
from services.base.database.paging import in_batches
from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.base.refusals import Refusal
from services.program.current import Program
from services.program.terms import RuleBook, RuleInForce, Slot, Terms
from services.reports.books import Books
from services.reports.valuation import Money
from services.rules import coverage

DAYS = 90
NEW_RULE = -1  # stands for the id of a rule that is not saved yet
_LARGE_CHANGE = Fraction(1, 4)
_FOREVER = 2**62
_CAUSES = {
    "minimum": "Below the minimum",
    "points": "Not a multiple of the rule's points",
    "offset": "Not on a step",
    "max_per_txn": "Over the cap per redemption",
    "max_per_day": "Over the daily cap",
    "None": "No rule would apply",
}


@dataclass
class Impact:
    replayed: int = 0
    refused: Counter[str] = field(default_factory=Counter)  # by cause
    cost_before: Money = field(default_factory=Counter)
    cost_after: Money = field(default_factory=Counter)
    outstanding: int = 0
    outstanding_before: Money = field(default_factory=Counter)
    outstanding_after: Money = field(default_factory=Counter)


class _Past(NamedTuple):
    """A reservation, as it was made."""

    id: int
    member_id: int
    merchant_id: int
    category: str
    tier: str
    points: int
    catalogue_points: int | None
    value_minor: int
    currency: str
    created_at: int
    released_at: int  # when it stopped counting against the daily cap


def assess(program: Program, rule_id: int, terms: Terms) -> Steps[Impact]:
    now = clock.now()
    before, after = program.rules, program.rules.plus(RuleInForce(rule_id, 0, 0, terms))
    places = {terms.slot[:2]}
    if stored := before.at(now).get(rule_id):
        places.add(stored.terms.slot[:2])
    affected = {
        slot
        for slot in ((*place, tier) for place in places for tier in program.tiers)
        if any(r and r.rule_id == rule_id for r in (before.find(slot, now), after.find(slot, now)))
    }

    impact = yield from _replay(program, after, places, affected, now)
    place, balances = terms.slot[:2], _balances_by_tier(program)
    balances = Counter({tier: n for tier, n in balances.items() if (*place, tier) in affected})
    impact.outstanding = balances.total()
    impact.outstanding_before = _value_at(before, place, balances, now)
    impact.outstanding_after = _value_at(after, place, balances, now)
    return impact


def warnings(program: Program, rule_id: int, terms: Terms) -> list[str]:
    """What someone must confirm before saving these terms."""
    found = coverage.gaps_opened_by(program, rule_id, terms, clock.now())
    return [change, *found] if (change := _large_change(program, rule_id, terms)) else found


def _large_change(program: Program, rule_id: int, terms: Terms) -> str | None:
    """A warning, if a point's value moves by more than a quarter, or to another currency.

    The draft is compared with the rule that members get there today, and with its stored self.
    """
    now, write = clock.now(), program.formats
    in_place = program.rules.find(terms.slot, now) if terms.is_active else None
    for old in (r.terms for r in (in_place, program.rules.at(now).get(rule_id)) if r):
        ratio = Fraction(terms.amount_minor * old.points, terms.points * old.amount_minor)
        if old.currency != terms.currency:
            change = "changes currency"
        elif abs(ratio - 1) > _LARGE_CHANGE:
            percent = write.number(round(abs(ratio - 1) * 100))
            change = f"{'rises' if ratio > 1 else 'falls'} by {percent}%"
        else:
            continue
        sample = max(1000, old.points, terms.points)
        return (
            f"A point's value {change}: {write.points(sample)} are worth "
            f"{write.money(old.value_of(sample), old.currency)} now, and would be worth "
            f"{write.money(terms.value_of(sample), terms.currency)}."
        )
    return None


def _balances_by_tier(program: Program) -> Counter[str]:
    balances: Counter[str] = Counter()
    with snapshot(replica=True):
        for tier, points in Books(program).points_by_tier(days.NEVER).items():
            balances[program.rule_tier(tier)] += points
    return balances


def _value_at(book: RuleBook, place: tuple[int, str], balances: Counter[str], now: int) -> Money:
    """If every point were redeemed there."""
    value: Money = Counter()
    for tier, points in balances.items():
        if rule := book.find((*place, tier), now):
            value[rule.terms.currency] += rule.terms.value_of(points)
    return value


def _replay(
    program: Program, book: RuleBook, places: set[tuple[int, str]], affected: set[Slot], now: int
) -> Steps[Impact]:
    @lru_cache(maxsize=4096)  # tills ask for the same few amounts again and again
    def judge(slot: Slot, points: int, redeemed_today: int, is_catalogue: bool) -> Terms | str:
        """The terms that allow it, or the cause of its refusal."""
        try:
            return book.judge(
                slot,
                now,
                points,
                redeemed_today=redeemed_today,
                is_catalogue=is_catalogue,
                write=program.formats,
            ).terms
        except Refusal as refusal:
            return _CAUSES[str(refusal.subject)]

    impact, since, day_ends = Impact(), now - DAYS * clock.DAY, 0
    today: dict[tuple[int, int, str], list[_Past]] = defaultdict(list)
    # From midnight, as that morning's reservations count against the daily cap.
    for batch in _made_since(calendar.midnight_before(since, program.zone), places):
        yield min(max((batch[0].created_at - since) / (now - since), 0), 1)
        for past in batch:
            if past.created_at >= day_ends:
                day = calendar.day_of(past.created_at, program.zone)
                day_ends = calendar.end_of(day, program.zone)
                today.clear()
            slot = (past.merchant_id, past.category, program.rule_tier(past.tier))
            allowed = today[past.member_id, past.merchant_id, past.category]
            used = sum(each.points for each in allowed if each.released_at > past.created_at)
            verdict = judge(slot, past.points, used, past.points == past.catalogue_points)
            if isinstance(verdict, Terms):
                allowed.append(past)
            if past.created_at >= since and slot in affected:
                _count(impact, past, verdict, stands=past.released_at > now)
    return impact


def _count(impact: Impact, past: _Past, verdict: Terms | str, *, stands: bool) -> None:
    """One that was cancelled, lapsed or voided no longer stands, and cost nothing."""
    impact.replayed += 1
    impact.cost_before[past.currency] += past.value_minor if stands else 0
    if isinstance(verdict, Terms):
        impact.cost_after[verdict.currency] += verdict.value_of(past.points) if stands else 0
    else:
        impact.refused[verdict] += 1


def _made_since(start: int, places: set[tuple[int, str]]) -> Iterator[list[_Past]]:
    redeemed = Reservation.state == ReservationState.REDEEMED
    released_at = case(
        (redeemed, func.coalesce(Reservation.voided_at, _FOREVER)),
        else_=func.coalesce(Reservation.ended_at, Reservation.expires_at),
    )
    query = (
        select(*(getattr(Reservation, name) for name in _Past._fields[:-1]), released_at)
        .where(Reservation.created_at >= start)
        .where(tuple_(Reservation.merchant_id, Reservation.category).in_(places))
    )
    return ([_Past(*row) for row in rows] for rows in in_batches(query, Reservation.id))
