"""What a draft earning rule would have cost on past purchases, beside the rules in force."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from heapq import nlargest
from math import ceil
from typing import NamedTuple

from sqlalchemy import ColumnElement, func, select

from models.base import db
from models.members import Member
from models.purchases import Purchase
from services.base import calendar, clock
from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.earning import engine, keeping, records
from services.earning.baskets import Basket, Facts, with_exclusions
from services.earning.records import Bought
from services.program.current import Program
from services.program.earning_terms import EarningRule, EarningTerms, period_of
from services.reports.earning_trial import as_rule
from services.rules.earning_warnings import point_value
from services.rules.earning_words import either

DAYS = 90
MOST_PURCHASES = 3000  # it is worked out again as someone types
_BATCH = 250
_STRETCH = 20_000
_LARGEST = 5


class _Stretch(NamedTuple):
    """What the purchases with a range of ids come to."""

    after: int
    purchases: int
    first_at: int
    last_at: int
    buyer: int


class MemberChange(NamedTuple):
    account_id: str
    label: str
    before: int
    after: int


@dataclass
class Cost:
    """With a sample, the totals are scaled up to all the purchases."""

    currency: str
    point_value: Fraction | None
    ignores_dates: bool
    runs_for: int | None = None  # milliseconds, if its dates are ignored and it ends
    purchases: int = 0
    replayed: int = 0
    first_at: int = 0
    last_at: int = 0
    sales_minor: int = 0
    points_before: int = 0
    points_after: int = 0
    gaining: int = 0  # members
    losing: int = 0
    overpaid: int = 0  # purchases that would earn more than they are worth, and now do not
    refused: int = 0  # those that would earn more than the largest reward
    largest: list[MemberChange] = field(default_factory=list)
    unseen: dict[tuple[str, str], str] = field(default_factory=dict)  # by kind and folded name

    @property
    def is_sample(self) -> bool:
        return self.replayed < self.purchases

    @property
    def change_over_its_run(self) -> int | None:
        """In proportion, if the purchases cover enough time to tell."""
        if self.runs_for is None or (span := self.last_at - self.first_at) < 6 * clock.DAY:
            return None
        return round(Fraction((self.points_after - self.points_before) * self.runs_for, span))

    @property
    def never_seen(self) -> str:
        return either(self.unseen.values()) if self.unseen else ""

    def worth(self, points: int) -> int:
        return int(points * (self.point_value or 0))


class _Replay:
    """One set of rules, over purchases in the order that they were recorded."""

    def __init__(self, program: Program, rules: Sequence[EarningRule], *, midway: bool) -> None:
        self.by_member: Counter[int] = Counter()
        self._zone, self._midway = program.zone, midway
        self._rules = [each for each in rules if each.terms.is_active]
        self._times: dict[tuple[int, int, int], int] = {}  # by member, rule and period

    def add(self, bought: Bought, sold: Basket, kept: Basket | None) -> int:
        """Returns what it would have earned at the sale."""
        sale, keys = bought.sale, {}
        for rule in (each for each in self._rules if each.terms.times):
            period = period_of(rule.terms.every, bought.occurred_at, self._zone)[0]
            keys[rule.rule_id] = key = (bought.member_id, rule.rule_id, period)
            self._times.setdefault(key, sale.times_paid.get(rule.rule_id, 0) * self._midway)
        facts = Facts(sale.tier, {rule_id: self._times[key] for rule_id, key in keys.items()})
        outcomes = engine.earn(sold, self._rules, facts, self._zone)
        awards = keeping.awards_of(outcomes)
        if kept:
            open_to_it = keeping.open_after(outcomes)
            rules = [each for each in self._rules if each.version_id in open_to_it]
            awards = keeping.kept_awards(kept, rules, awards, sale.tier, self._zone)
        for rule_id in keys.keys() & awards:
            self._times[keys[rule_id]] += 1
        self.by_member[bought.member_id] += sum(awards.values())
        return engine.points_of(outcomes)


def assess(program: Program, rule_id: int, terms: EarningTerms) -> Steps[Cost]:
    """Members keep the tiers that they had, and bring back what they brought back."""
    now = clock.now()
    today = calendar.midnight_before(now, program.zone)

    def undated(rule: EarningRule) -> EarningRule:
        """No past purchase could meet a rule that starts today or later."""
        if rule.terms.window(program.zone)[0] < today:
            return rule
        return replace(rule, terms=replace(rule.terms, starts=None, ends=None))

    dated = as_rule(program, rule_id, terms)
    draft = undated(dated)
    # Another rule that began today counts as running, but one that is yet to start does not.
    in_force = [
        undated(each)
        if each.rule_id == rule_id or each.terms.window(program.zone)[0] <= now
        else each
        for each in program.earning.at(now)
    ]
    drafted = [*(each for each in in_force if each.rule_id != rule_id), draft]
    cost = Cost(terms.currency, point_value(program, terms.currency), draft is not dated)
    cost.unseen = _names_in(terms)
    if cost.ignores_dates and terms.ends:
        starts, ends = terms.window(program.zone)
        cost.runs_for = ends - starts
    with snapshot(replica=True):
        ids, one_in, midway = yield from _choose(cost)
        before, after = (_Replay(program, rules, midway=midway) for rules in (in_force, drafted))
        for start in range(0, len(ids), _BATCH):
            yield start / len(ids)
            batch = records.BOUGHT.where(Purchase.id.in_(ids[start : start + _BATCH]))
            for row in db.session.execute(batch.order_by(Purchase.id)).all():
                _count(program, cost, records.from_row(tuple(row)), before, after)
        _sum_up(cost, before.by_member, after.by_member, one_in)
    return cost


def _names_in(terms: EarningTerms) -> dict[tuple[str, str], str]:
    """What is typed freely, so that only real purchases can show a misspelling."""
    lists = {
        "category": (*terms.categories, *terms.except_categories),
        "sku": (*terms.skus, *terms.except_skus),
        "store": terms.stores,
        "channel": terms.channels,
    }
    return {(kind, n.casefold()): f"{kind} “{n}”" for kind, names in lists.items() for n in names}


def _note_seen(cost: Cost, basket: Basket) -> None:
    seen = [("store", basket.store), ("channel", basket.channel)]
    for line in basket.lines:
        seen += [("category", line.category), ("sku", line.sku)]
    for kind, name in seen:
        cost.unseen.pop((kind, (name or "").casefold()), None)


def _choose(cost: Cost) -> Steps[tuple[list[int], int, bool]]:
    """All purchases; or the latest days'; or in those days, the purchases of one member in many.

    Also returns that number, and whether earlier purchases are left out.
    """
    wanted = [Purchase.currency == cost.currency]
    last_id = db.session.scalar(select(func.max(Purchase.id))) or 0
    stretches = yield from _survey(range(0, last_id, _STRETCH), wanted)
    ever = sum(each.purchases for each in stretches)
    if ever > MOST_PURCHASES:
        since = max(each.last_at for each in stretches) - DAYS * clock.DAY
        wanted.append(Purchase.occurred_at > since)
        stretches = yield from _survey([s.after for s in stretches if s.last_at > since], wanted)
    cost.purchases = sum(each.purchases for each in stretches)
    cost.first_at = min((each.first_at for each in stretches), default=0)
    cost.last_at = max((each.last_at for each in stretches), default=0)
    if (one_in := max(ceil(cost.purchases / MOST_PURCHASES), 1)) > 1:
        # Whole members, so that limits per member hold. One who did buy is always among them.
        wanted.append(Purchase.member_id % one_in == stretches[0].buyer % one_in)
    ids: list[int] = []
    for each in stretches:
        yield 0
        ids += db.session.scalars(select(Purchase.id).where(_within(each.after), *wanted))
    return sorted(ids)[: 2 * MOST_PURCHASES], one_in, cost.purchases < ever


def _survey(starts: Iterable[int], wanted: list[ColumnElement[bool]]) -> Steps[list[_Stretch]]:
    """A stretch at a time, so that it can give way to tills. Empty ones are left out."""
    times = (func.min(Purchase.occurred_at), func.max(Purchase.occurred_at))
    query, found = select(func.count(), *times, func.min(Purchase.member_id)).where(*wanted), []
    for after in starts:
        yield 0
        found.append(_Stretch(after, *db.session.execute(query.where(_within(after))).one()))
    return [each for each in found if each.purchases]


def _within(after: int) -> ColumnElement[bool]:
    return Purchase.id.between(after + 1, after + _STRETCH)


def _count(program: Program, cost: Cost, bought: Bought, before: _Replay, after: _Replay) -> None:
    def as_today(basket: Basket) -> Basket:
        lines = (replace(line, barred=False) if line.barred else line for line in basket.lines)
        return replace(basket, lines=with_exclusions(lines, program.settings.earning))

    sold, kept = as_today(bought.basket), as_today(bought.kept_basket) if bought.kept else None
    old, new = before.add(bought, sold, kept), after.add(bought, sold, kept)
    if cost.unseen:
        _note_seen(cost, sold)
    cost.replayed += 1
    cost.sales_minor += int((kept or sold).total)
    cost.overpaid += cost.worth(old) <= sold.total < cost.worth(new)
    cost.refused += new > program.settings.limits.max_reward


def _sum_up(cost: Cost, before: Counter[int], after: Counter[int], one_in: int) -> None:
    changes = {key: after[key] - before[key] for key in before if after[key] != before[key]}
    cost.gaining = one_in * sum(change > 0 for change in changes.values())
    cost.losing = one_in * len(changes) - cost.gaining
    scale = Fraction(cost.purchases, cost.replayed or 1)
    totals = (before.total(), after.total(), cost.sales_minor, cost.overpaid, cost.refused)
    cost.points_before, cost.points_after, cost.sales_minor, cost.overpaid, cost.refused = (
        round(each * scale) for each in totals
    )
    for key in nlargest(_LARGEST, changes, key=lambda key: abs(changes[key])):
        member = db.session.get_one(Member, key)
        cost.largest.append(MemberChange(member.account_id, member.label, before[key], after[key]))
