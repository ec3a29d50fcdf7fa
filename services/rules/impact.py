"""What a draft rule would have done to recent reservations, had members behaved as they did."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from sqlalchemy import select, tuple_

from models.ledger import Reservation, ReservationState
from services import calendar, clock
from services.database.paging import in_batches
from services.points import valuation
from services.points.valuation import Money
from services.program.current import Program
from services.refusals import Refusal
from services.rules import coverage
from services.rules.terms import RuleBook, RuleInForce, Terms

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


def assess(program: Program, rule_id: int, terms: Terms) -> Impact:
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

    impact = Impact()
    for row, verdict in _replay(program, after, places, now):
        if (row.merchant_id, row.category, program.rule_tier(row.tier)) not in affected:
            continue
        impact.replayed += 1
        stands = _released_at(row) > now  # a cancelled, lapsed or voided one cost nothing
        impact.cost_before[row.currency] += row.value_minor if stands else 0
        if isinstance(verdict, Refusal):
            impact.refused[_CAUSES[str(verdict.subject)]] += 1
        else:
            impact.cost_after[verdict.currency] += verdict.value_of(row.points) if stands else 0

    place, balances = terms.slot[:2], valuation.balances_by_tier(program)
    balances = Counter({tier: n for tier, n in balances.items() if (*place, tier) in affected})
    impact.outstanding = balances.total()
    impact.outstanding_before, _ = valuation.value_at(before, place, balances, now)
    impact.outstanding_after, _ = valuation.value_at(after, place, balances, now)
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


def _replay(
    program: Program, book: RuleBook, places: set[tuple[int, str]], now: int
) -> Iterator[tuple[Any, Terms | Refusal]]:
    since = now - DAYS * clock.DAY
    columns = "id member_id merchant_id category tier points catalogue_points value_minor currency"
    times = "created_at expires_at state ended_at voided_at"
    query = (
        select(*(getattr(Reservation, name) for name in f"{columns} {times}".split()))
        # From midnight, as that morning's reservations count against the daily cap.
        .where(Reservation.created_at >= calendar.midnight_before(since, program.zone))
        .where(tuple_(Reservation.merchant_id, Reservation.category).in_(places))
    )
    day_ends = 0
    today: dict[tuple[int, int, str], list[tuple[int, int]]] = defaultdict(list)
    for rows in in_batches(query, Reservation.id):
        for row in rows:
            if row.created_at >= day_ends:
                day = calendar.day_of(row.created_at, program.zone)
                day_ends = calendar.end_of(day, program.zone)
                today.clear()
            slot = (row.merchant_id, row.category, program.rule_tier(row.tier))
            earlier = today[row.member_id, row.merchant_id, row.category]
            verdict: Terms | Refusal
            try:
                verdict = book.judge(
                    slot,
                    now,
                    row.points,
                    redeemed_today=sum(n for n, until in earlier if until > row.created_at),
                    is_catalogue=row.points == row.catalogue_points,
                    write=program.formats,
                ).terms
                earlier.append((row.points, _released_at(row)))
            except Refusal as refusal:
                verdict = refusal
            if row.created_at >= since:
                yield row, verdict


def _released_at(row: Any) -> int:
    """When it stopped counting against the daily cap."""
    if row.state == ReservationState.REDEEMED:
        return int(row.voided_at or _FOREVER)
    return int(row.ended_at or row.expires_at)
