"""What points are worth at the end of a day. Each currency keeps a total of its own."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import bindparam, exists, func, select, union_all

from models.base import Document, db
from models.ledger import Entry, Lot, Transaction
from models.members import NO_TIER, Member
from models.program import Category, Rule, RuleVersion, VersionState
from services.base import calendar, clock
from services.base.database.statements import Statement, total
from services.base.days import Day
from services.ledger import totals
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, RuleBook, RuleInForce, Terms
from services.reports import vouchers
from services.reports.books import Books, booked_after
from services.reports.periods import Period

Money = Counter[str]  # minor units by currency

_TIER = func.coalesce(Member.current_tier, Member.tier)
_ANY_PENDING = Statement(
    select(exists().where(Lot.available_at > bindparam("end"), Lot.earned_at <= bindparam("end")))
)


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
    apart: dict[str, int]  # the points of the lines that follow Closing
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
        books.bases[day] = _stored(books, day) or for_each_day(books, Period(day, day))[day]
    basis: Basis = books.bases[day]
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


def for_each_day(books: Books, period: Period) -> dict[Day, Basis]:
    """By the rules that were in force at the end of each, and the tiers that members have now."""
    program, history, settings = books.program, _rule_history(), books.program.settings
    found = {day: _rates(program, history, day) for day in period.each_day()}
    tiers = {tier for rates, _ in found.values() for tier in rates} - {NO_TIER}
    balances, later_moves = _by_tier(tiers, period.first)
    moved, so_far, bases = books.sums(period, "booked_on"), books.up_to(period.first), {}
    for day, (rates, method) in found.items():
        if day != period.first:
            so_far.update(moved.get((day,), {}))
        points, by_tier = so_far["points"], Counter(balances)
        for booked_on, tier, later in later_moves:
            by_tier[tier] -= later if booked_on > day else 0
        by_tier[NO_TIER] = points - by_tier.total()
        uncovered = sum(n for tier, n in by_tier.items() if not rates.keys() & {tier, NO_TIER})
        if rates and uncovered:
            method += (
                f" No rule there covers {program.formats.points(uncovered)}, so they are left out."
            )
        cost, worth = vouchers.unused_at_end_of(program, day)
        apart = {"Pending": _pending(program, day), "Owed": so_far["owed"], vouchers.LINE: cost}
        months, accounts = settings.expiry.after_months, dict(settings.accounts)
        basis = Basis(rates, points, {}, method, months, accounts, apart, worth)
        bases[day] = replace(basis, value=dict(basis.value_of(by_tier)))
    books.bases |= bases
    return bases


def _pending(program: Program, day: Day) -> int:
    """What is in the lots that were still pending then, less what was booked later."""
    end = min(calendar.end_of(date.fromisoformat(day), program.zone), clock.now())
    if not _ANY_PENDING.one(end=end)[0]:
        return 0
    is_pending = Lot.available_at > end
    later = union_all(*totals.lot_changes(booked_after(day) & is_pending)).subquery()
    left = select(total(Lot.remaining)).where(is_pending).scalar_subquery()
    return int(db.session.scalars(select(left - total(later.c.points))).one())


def _rule_history() -> RuleBook:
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


def _by_tier(tiers: set[str], day: Day) -> tuple[dict[str, int], Sequence[tuple[Day, str, int]]]:
    """These tiers' balances now, and what each later day moved. Most programs need neither."""
    if not tiers:
        return {}, []
    theirs = _TIER.in_(tiers)
    balances = select(_TIER, total(Member.balance)).where(theirs).group_by(_TIER)
    moves = (
        select(Transaction.booked_on, _TIER, total(Entry.points))
        .join_from(Transaction, Entry)
        .join(Member, Member.id == Entry.member_id)
        .where(theirs, booked_after(day))
        .group_by(Transaction.booked_on, _TIER)
    )
    now = {row[0]: row[1] for row in db.session.execute(balances)}
    return now, [(day, tier, points) for day, tier, points in db.session.execute(moves)]
