"""A member's tier: the higher of what they earned and what they were granted.

It is worked out from their purchases whenever it matters, so it starts and ends by the clock, and
a change of settings counts the history that is there.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, tzinfo
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import Dialect, and_, bindparam, case, exists, func, select
from sqlalchemy.orm import aliased

from models.ledger import Allocation, Entry, Lot, Transaction, TransactionType
from models.members import NO_TIER
from models.purchases import Purchase
from services.base import bounds, calendar, days
from services.base.database.statements import Statement, among, constant, total
from services.base.days import NEVER, Day
from services.ledger import merged
from services.ledger.accounts import Account
from services.program.current import Program
from services.program.settings import Tiering

Exact = int | Fraction
Read = dict[tuple[int, int], list[Exact]]  # by member and period: the last total, and this one

_MONTHS = {"MONTH": 1, "QUARTER": 3, "YEAR": 12}


class Gain(NamedTuple):
    """What a purchase or a return that is not yet written does to a member's total."""

    occurred_at: int  # of the purchase
    currency: str
    counted: Exact
    points: int


@dataclass(frozen=True)
class Standing:
    tier: str
    until: Day | None
    # In points or minor units. Without tiering, these are None.
    progress: Exact | None = None
    next_tier: str | None = None
    to_next: Exact | None = None


class _Periods(NamedTuple):
    last_starts: int
    this_starts: int
    this_ends: int
    this_last_day: Day
    next_last_day: Day


def standing_of(
    program: Program,
    account: Account,
    now: int,
    *,
    at: int | None = None,
    unwritten: Sequence[Gain] = (),
    read: Read | None = None,
) -> Standing:
    """With `at`, in the period of that instant, but with today's granted tier.

    `read` keeps the stored totals between calls, for as long as the member is locked.
    """
    tiering, given = program.settings.tiering, granted(program, account, now)
    if tiering is None:
        return Standing(given[0], _day(given[1]))
    periods, read = (
        _periods(program, tiering, now if at is None else at),
        {} if read is None else read,
    )
    if (key := (account.id, periods.this_starts)) not in read:
        read[key] = _totals(program, tiering, periods, [account])[account.id]
    totals = list(read[key])
    for gain in (g for g in unwritten if periods.last_starts <= g.occurred_at < periods.this_ends):
        spent = gain.counted if gain.currency == tiering.currency else 0
        totals[gain.occurred_at >= periods.this_starts] += (
            spent if tiering.basis == "SPEND" else gain.points
        )
    return _judge(tiering, periods, given, *totals)


def standings(program: Program, batch: Collection[Account], now: int) -> dict[int, Standing]:
    """Of many members, in one round trip."""
    read = read_ahead(program, [(each, now) for each in batch])
    return {each.id: standing_of(program, each, now, read=read) for each in batch}


def read_ahead(program: Program, wanted: Iterable[tuple[Account, int]]) -> Read:
    """The stored totals of each member at an instant, in one round trip for each period."""
    if (tiering := program.settings.tiering) is None:
        return {}
    members: dict[_Periods, dict[int, Account]] = defaultdict(dict)
    for account, instant in wanted:
        members[_periods(program, tiering, instant)][account.id] = account
    read: Read = {}
    for periods, batch in members.items():
        totals = _totals(program, tiering, periods, batch.values())
        read |= {(each, periods.this_starts): totals[each] for each in batch}
    return read


def standing_together(program: Program, account: Account, other: Account, now: int) -> Standing:
    """The account's, if it had the other's progress too."""
    read: Read = {}
    if tiering := program.settings.tiering:
        periods = _periods(program, tiering, now)
        totals = _totals(program, tiering, periods, [account, other])
        both = zip(totals[account.id], totals[other.id], strict=True)
        read[account.id, periods.this_starts] = [own + theirs for own, theirs in both]
    return standing_of(program, account, now, read=read)


def granted(program: Program, account: Account, now: int) -> tuple[str, Day]:
    """The tier that staff or a list gave, and its last day, if it still stands."""
    tier, until = program.rule_tier(account.tier), account.tier_until or NEVER
    stands = tier != NO_TIER and (until == NEVER or days.of(now, program.zone) <= until)
    return (tier, until) if stands else (NO_TIER, NEVER)


def _judge(
    tiering: Tiering, periods: _Periods, given: tuple[str, Day], last: Exact, this: Exact
) -> Standing:
    needed, claims = tiering.needed, [given]
    for reached, until in ((this, periods.next_last_day), (last, periods.this_last_day)):
        claims += [(tier, until) for tier, threshold in needed.items() if reached >= threshold]

    def rank(tier: str) -> int:
        """A granted tier with no threshold always wins."""
        return 0 if tier == NO_TIER else needed.get(tier, bounds.MAX_ID * 1000)

    tier, until = max(claims, key=lambda claim: (rank(claim[0]), claim[1]))
    above = min((each for each in needed if rank(each) > rank(tier)), key=rank, default=None)
    to_next = None if above is None else needed[above] - this
    return Standing(tier, _day(until), this, above, to_next)


def _day(day: Day) -> Day | None:
    return None if day == NEVER else day


def _periods(program: Program, tiering: Tiering, instant: int) -> _Periods:
    if (months := _MONTHS.get(tiering.period)) is None:
        return _Periods(-bounds.MAX_ID, -bounds.MAX_ID, bounds.MAX_ID, NEVER, NEVER)
    return _periods_around(calendar.day_of(instant, program.zone), months, program.zone)


@lru_cache(maxsize=1024)
def _periods_around(day: date, months: int, zone: tzinfo) -> _Periods:
    first = day.replace(month=day.month - (day.month - 1) % months, day=1).isoformat()
    last, this, following, later = (days.months_after(first, n * months) for n in range(-1, 3))
    last_starts, starts, ends = (
        calendar.start_of(date.fromisoformat(each), zone) for each in (last, this, following)
    )
    return _Periods(last_starts, starts, ends, days.before(following), days.before(later))


def _within(dialect: Dialect, member: Any, occurred_at: Any) -> tuple[Any, Any]:
    """The condition for both periods, and whether a row is in this one."""
    during = and_(occurred_at >= bindparam("last_starts"), occurred_at < bindparam("this_ends"))
    is_this = (occurred_at >= bindparam("this_starts")).label("is_this")
    return and_(among(dialect, member, "ids"), during), is_this


def _purchases(dialect: Dialect) -> Any:
    wanted, is_this = _within(dialect, Purchase.member_id, Purchase.occurred_at)
    keys = (Purchase.member_id, is_this, Purchase.currency, Purchase.counted_rest)
    sums = (func.count(), total(Purchase.counted_minor), total(Purchase.kept_points))
    return select(*keys, *sums).where(wanted).group_by(*keys)


def _rewards(dialect: Dialect) -> Any:
    """What a refund or a void undid comes off the credit, and so off the credit's period."""
    wanted, is_this = _within(dialect, Entry.member_id, Entry.occurred_at)
    void = aliased(Transaction)
    is_voided = exists().where(
        void.original_transaction_id == Entry.transaction_id,
        void.type == constant(TransactionType.VOID),
    )
    standing = select(Lot.points - Lot.undone).where(Lot.id == merged.present_lot(Entry))
    refunded = select(total(Allocation.undone)).where(
        Allocation.transaction_id == Entry.transaction_id
    )
    points = case(
        (Entry.lot_id.is_not(None), standing.correlate(Entry).scalar_subquery()),
        (
            ~is_voided.correlate(Entry),
            Entry.points + Entry.waived + refunded.correlate(Entry).scalar_subquery(),
        ),
    )
    keys = (Entry.member_id, is_this, Transaction.issuer_id, Transaction.reward_id)
    return (
        select(*keys, total(points))
        .join_from(Entry, Transaction)
        .where(wanted, Transaction.type == constant(TransactionType.REWARD))
        .group_by(*keys)
    )


_PURCHASES, _REWARDS = Statement(_purchases), Statement(_rewards)


def _totals(
    program: Program, tiering: Tiering, periods: _Periods, batch: Collection[Account]
) -> dict[int, list[Exact]]:
    """By member: the last period's, and this one's."""
    totals: dict[int, list[Exact]] = defaultdict(lambda: [0, 0])
    values = {name: getattr(periods, name) for name in periods._fields[:3]} | {
        "ids": [each.id for each in batch]
    }
    for member_id, is_this, currency, rest, count, minor, points in _PURCHASES.rows(**values):
        if tiering.basis == "POINTS":
            totals[member_id][is_this] += points
        elif currency == tiering.currency:
            totals[member_id][is_this] += minor + (Fraction(rest) * count if rest else 0)
    qualifying = {key for key, code in program.reward_codes.items() if code.qualifies}
    if tiering.basis == "POINTS" and qualifying:
        survivors = {each.id: each.id for each in batch}
        survivors |= {each.id: each.into_id for each in merged.formers_of(*batch)}
        values["ids"] = list(survivors)
        for member_id, is_this, issuer_id, reward_id, points in _REWARDS.rows(**values):
            if (issuer_id, reward_id) in qualifying:
                totals[survivors[member_id]][is_this] += points
    return totals
