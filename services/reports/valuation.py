"""What points are worth at the end of a day. Each currency keeps a total of its own."""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import select

from models.base import Document, db
from models.members import NO_TIER
from models.program import Category, Rule, RuleVersion, VersionState
from services.base import calendar
from services.base.days import Day
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, RuleBook, RuleInForce, Terms
from services.reports import pending, vouchers
from services.reports.books import Books

Money = Counter[str]  # minor units by currency


class Rate(NamedTuple):
    points: int
    minor: int
    currency: str

    def value_of(self, points: int) -> int:
        """Rounded towards zero, so that a movement and its reversal have one size."""
        return abs(points) * self.minor // self.points * (-1 if points < 0 else 1)


@dataclass(frozen=True)
class Basis:
    """Everything but the ledger that a period's reports depend on, as of its last day."""

    rates: dict[str, Rate]  # by tier: only those with a rule of their own
    points: int  # outstanding
    value: dict[str, int]
    method: str  # how the value was reached, for the reader
    after_months: int
    accounts: dict[str, str]
    # Only `in_full` works these out.
    apart: dict[str, int] = field(default_factory=dict)  # the points of the lines after Closing
    vouchers: dict[str, int] = field(default_factory=dict)  # the unused ones' value, by currency

    @classmethod
    def from_document(cls, stored: Document) -> "Basis":
        rates = {tier: Rate(*rate) for tier, rate in stored["rates"].items()}
        return replace(cls(**stored), rates=rates)

    def as_document(self) -> Document:
        return asdict(self)

    def value_of(self, by_tier: Counter[str]) -> Money:
        by_rule: Counter[str] = Counter()
        for tier, points in by_tier.items():
            by_rule[tier if tier in self.rates else NO_TIER] += points
        value: Money = Counter()
        for tier, rate in self.rates.items():
            value[rate.currency] += rate.value_of(by_rule[tier])
        return value


def at_end_of(books: Books, day: Day) -> Basis:
    if day not in books.bases:
        books.bases[day] = _stored(books, day) or _worked_out(books, day)
    basis: Basis = books.bases[day]
    return basis


def in_full(books: Books, day: Day) -> Basis:
    """With the lines that follow Closing."""
    if (basis := at_end_of(books, day)).apart:
        return basis
    cost, worth = vouchers.unused_at_end_of(books.program, day)
    apart = {
        pending.LINE: pending.at_end_of(books, day),
        "Owed": books.up_to(day)["owed"],
        vouchers.LINE: cost,
    }
    books.bases[day] = basis = replace(basis, apart=apart, vouchers=worth)
    return basis


def to_store(bases: dict[Day, Basis]) -> Document:
    """Only the days on which something differs from the day before."""
    runs = groupby(bases, bases.__getitem__)
    return {next(its_days): basis.as_document() for basis, its_days in runs}


def _stored(books: Books, day: Day) -> Basis | None:
    if (closed := books.closed_month(day)) is None:
        return None
    if day >= min(closed.bases):
        return Basis.from_document(closed.bases[max(d for d in closed.bases if d <= day)])
    later = Basis.from_document(closed.bases[min(closed.bases)])
    value, apart = dict.fromkeys(later.value, 0), dict.fromkeys(later.apart, 0)
    return replace(later, points=0, value=value, apart=apart, vouchers={})


def _worked_out(books: Books, day: Day) -> Basis:
    """By the rules that were in force at its end, and the tiers that members have now."""
    program, settings = books.program, books.program.settings
    rates, method = _rates(program, _rule_history(program.revision), day)
    points = books.up_to(day)["points"]
    is_by_tier = bool(rates.keys() - {NO_TIER})
    by_tier = books.points_by_tier(day) if is_by_tier else Counter({NO_TIER: points})
    uncovered = sum(n for tier, n in by_tier.items() if not rates.keys() & {tier, NO_TIER})
    if rates and uncovered:
        method += (
            f" No rule there covers {program.formats.points(uncovered)}, so they are left out."
        )
    basis = Basis(rates, points, {}, method, settings.expiry.after_months, dict(settings.accounts))
    return replace(basis, value=dict(basis.value_of(by_tier)))


@lru_cache(maxsize=1)
def _rule_history(_revision: str) -> RuleBook:
    """Every accepted version, from when it came into force."""
    timelines: dict[int, list[RuleInForce]] = {}
    query = select(RuleVersion, Rule.created_at).join_from(RuleVersion, Rule)
    accepted = query.where(RuleVersion.state == VersionState.ACCEPTED).order_by(RuleVersion.id)
    for version, created_at in db.session.execute(accepted):
        since = created_at if version.number == 1 else version.decided_at or version.created_at
        rule = RuleInForce(
            version.rule_id, version.id, version.scheduled_for or since, Terms.of(version)
        )
        timelines.setdefault(version.rule_id, []).append(rule)
    return RuleBook(list(timelines.values()))


def _rates(program: Program, history: RuleBook, day: Day) -> tuple[dict[str, Rate], str]:
    """At the first business unit with a Default rule, or else with one of another category."""
    end = calendar.end_of(date.fromisoformat(day), program.zone) - 1
    # History that was imported from before the first rule is valued by that rule.
    first = next((each for each in history.changes_at if history.active_at(each)), end)
    active = history.active_at(max(end, first))
    places = {slot[:2] for slot in active}
    units = [*program.merchant_ids.values(), *sorted(unit for unit, _ in places)]
    place = next(((u, kind) for kind in Category for u in units if (u, kind) in places), None)
    if place is None:
        return {}, "No rule is active, so points have no value."
    terms = (rule.terms for slot, rule in active.items() if slot[:2] == place)
    rates = {
        t.tier: Rate(t.points, t.amount_minor, t.currency) for t in terms if t.tier in program.tiers
    }
    return rates, (
        f"Points are valued as if all were redeemed at {program.merchant_name(place[0])}, with no "
        f"minimum, under the {CATEGORY_NAMES[place[1]]} rule for each member's tier that was in "
        "force at the end of the last day."
    )
