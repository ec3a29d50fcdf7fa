"""A program of any size, written straight into the database. `verify` proves that it adds up.

Each member has ten entries over the last year, one of them a redemption, and a live session named
`s` and their id. The last fifth are in households of five, and have a tier. One more member has a
long history.
"""

from itertools import product

from benchmarks import bulk
from benchmarks.bulk import text, when
from commands.demo import people
from models.ledger import Allocation, Entry, Hold, Lot, Reservation, Transaction
from models.members import Card, Member, SearchTerm
from services.base import clock
from services.members.search_terms import fold

CARDS_FROM = 70_000_000_000
FLOOR_ROWS = 10_000
TIER = "TIER1"
NAMES = [(fold(a), fold(b)) for a, b in product(people.FIRST_NAMES, people.LAST_NAMES)]

_REWARD, _SMALL_REWARD, _SPENT, _YEAR = 100_000, 1000, 500, 365 * clock.DAY
_LARGE = (Transaction, Entry, Lot, Member, Card, SearchTerm, Allocation, Reservation, Hold)
_PLACE = {"partner_id": 1, "business_unit": "'GROCERY'"}
_SOLD = {"redeemer_id": "'STORES'", "redemption_id": "'AT_TILL'", "currency": "'USD'"}
_EARNED = {"issuer_id": "'SHOP'", "reward_id": "'PURCHASE'", "message": "'Thanks for shopping'"}


def account_id(member_id):
    return f"00000000-0000-7000-8000-{100_000_000_000 + member_id}"


def _guid(kind, number):
    return f"'0000000{kind}-0000-7000-8000-' || {text(f'100000000000 + {number}')}"


def populate(desk, members, long_history, *, dated=False):
    """With `dated`, the long history's lots came late, or have their own last day, in turn."""
    desk.sql("CREATE TABLE floor (id INTEGER PRIMARY KEY, hits BIGINT)")
    desk.sql("CREATE TABLE names (id INTEGER PRIMARY KEY, given TEXT, family TEXT)")
    desk.sql(
        "INSERT INTO names VALUES "
        + ", ".join(f"({n}, '{a}', '{b}')" for n, (a, b) in enumerate(NAMES))
    )
    with bulk.filling(desk, _LARGE) as fill:
        fill.insert("floor", fill.numbers(FLOOR_ROWS), id="n", hits=0)
        program = _Population(fill, members, long_history)
        program.year()
        program.people()
        fill.run()
        program.long_history(dated)
        program.copies()
        fill.run()
        program.totals()
        fill.add("DROP TABLE names")
        if not desk.on_sqlite:
            fill.add(f"SELECT setval(pg_get_serial_sequence('reservations', 'id'), {members})")


class _Population:
    def __init__(self, fill, members, long_history):
        self.fill, self.members, self.long = fill, members, long_history
        self.start, self.solo = clock.now() - _YEAR, members * 4 // 5
        self.step, self.long_step = _YEAR // (10 * members + 1), _YEAR // (long_history + 1)

    def shares(self, member):
        return f"{member} BETWEEN {self.solo + 1} AND {self.members}"

    def tier(self, member):
        return when(self.shares(member), f"'{TIER}'", "'NONE'")

    def people(self):
        fill, members, shares = self.fill, self.members, self.shares("n")
        is_long, email = f"n > {members}", f"given || {text('n')} || '@example.com'"
        last_at = when(
            is_long,
            self.start + self.long * self.long_step,
            f"{self.start} + (n + {9 * members}) * {self.step}",
        )
        fill.insert("households", fill.numbers(members // 25), id="n", name=f"'H' || {text('n')}")
        fill.insert(
            "members",
            f"{fill.numbers(members + 1)} JOIN names ON names.id = n % {len(NAMES)} ORDER BY n",
            id="n",
            account_id=_guid(0, "n"),
            loyalty_id=text(f"{CARDS_FROM} + n"),
            first_name="given",
            last_name="family",
            email=email,
            email_key=email,
            email_book="'{}'",
            status="'active'",
            tier=self.tier("n"),
            fraud_block="false",
            created_at=self.start,
            last_activity_at=last_at,
            active_on=fill.day(last_at),
            active_noted_on=fill.day(last_at),
            lot_count=when(is_long, self.long, 9),
            preference_armed="false",
            household_id=when(shares, f"(n - {self.solo} + 4) / 5"),
            household_role=when(shares, when("n % 5 = 1", "'PRIMARY'", "'SECONDARY'")),
            can_redeem=shares,
            balance=when(is_long, self.long * _SMALL_REWARD, 9 * _REWARD - _SPENT),
            entry_count=when(is_long, self.long, 10),
        )
        fill.insert(
            "member_sessions",
            fill.numbers(members + 1),
            partner_id=1,
            correlation_id=f"'s' || {text('n')}",
            member_id="n",
            identifier_type="'ACCOUNT_ID'",
            expires_at=clock.now() + clock.DAY,
        )

    def year(self):
        """Entries go round the members ten times. Each redeems in one round after the first."""
        fill, members = self.fill, self.members
        member, round_ = f"((n - 1) % {members} + 1)", f"((n - 1) / {members})"
        redeems, has_redeemed = f"{round_} = 1 + {member} % 9", f"{round_} > {member} % 9"
        at, in_time = f"{self.start} + n * {self.step}", fill.numbers(10 * members)
        by_member = fill.numbers(10 * members, f"(k - 1) % 10 * {members} + (k - 1) / 10 + 1")
        lot_id = f"{member} * {2**32} + {round_} + {when(has_redeemed, 0, 1)}"
        self._transactions(
            *(in_time, 1, member, at),
            type=when(redeems, "'ADHOC_REDEEM'", "'ADHOC_REWARD'"),
            reservation_id=when(redeems, member),
            **{name: when(redeems, value) for name, value in _SOLD.items()},
            **{name: when(redeems, "NULL", value) for name, value in _EARNED.items()},
        )
        self._entries(
            *(in_time, 1, member, at),
            sequence=f"{round_} + 1",
            points=when(redeems, -_SPENT, _REWARD),
            balance_after=f"{round_} * {_REWARD} + {when(has_redeemed, -_SPENT, _REWARD)}",
            value_minor=when(redeems, _SPENT),
            lot_id=when(redeems, "NULL", lot_id),
        )
        self._lots(
            *(f"{by_member} WHERE NOT {redeems}", member, at),
            id=lot_id,
            points=_REWARD,
            remaining=when(f"{round_} = 0", _REWARD - _SPENT, _REWARD),
        )
        redemptions = fill.numbers(members, f"(1 + k % 9) * {members} + k")
        fill.insert(
            "reservations",
            f"{redemptions} ORDER BY n",
            id=member,
            token=_guid(2, "n"),
            value_minor=_SPENT,
            member_id=member,
            transaction_id=_guid(1, "n"),
            **_PLACE,
            **_SOLD,
            created_at=at,
            ended_at=at,
            expires_at=f"{at} + {7 * clock.DAY}",
            merchant_id=1,
            category="'DEFAULT'",
            tier=self.tier(member),
            points=_SPENT,
            rule_version_id=1,
            state="'redeemed'",
            ended_by="'tills'",
        )
        fill.insert(
            "allocations",
            f"{redemptions} ORDER BY n",
            transaction_id=_guid(1, "n"),
            member_id=member,
            lot_id=f"{member} * {2**32} + 1",
            points=-_SPENT,
            expired=0,
            undone=0,
        )

    def long_history(self, dated):
        rows, owner = self.fill.numbers(self.long), f"CAST({self.members + 1} AS BIGINT)"
        at, lot_id = f"{self.start} + n * {self.long_step}", f"{owner} * {2**32} + n"
        self._transactions(rows, 3, owner, at, type="'ADHOC_REWARD'", **_EARNED)
        self._entries(
            *(rows, 3, owner, at),
            sequence="n",
            points=_SMALL_REWARD,
            balance_after=f"n * {_SMALL_REWARD}",
            lot_id=lot_id,
        )
        points = dict.fromkeys(("points", "remaining"), _SMALL_REWARD)
        dates = {
            "arrived_on": when("n % 2 = 0", self.fill.day(at)),
            "last_day": when("n % 2 = 1", self.fill.day(f"{at} + {2 * _YEAR}")),
        }
        self._lots(rows, owner, at, id=lot_id, **points, **(dates if dated else {}))

    def copies(self):
        """The rows that follow from the members and the reservations."""
        terms = (
            "first_name || last_name",
            "last_name || first_name",
            "loyalty_id",
            f"first_name || {text('id')} || 'examplecom'",
        )
        every = " UNION ALL ".join(f"SELECT {term} AS term, id FROM members" for term in terms)
        self.fill.add(f"INSERT INTO search_terms {every} ORDER BY 1, 2")
        self.fill.add("INSERT INTO cards SELECT loyalty_id, id, 'active', created_at FROM members")
        self.fill.add(
            "INSERT INTO holds (reservation_id, member_id, points, value_minor, created_at) "
            "SELECT id, member_id, points, value_minor, created_at FROM reservations"
        )

    def totals(self):
        """From the lots and the reservations, which is many times quicker than folding."""
        fill, mark = self.fill, {"folded_through": 10 * self.members + self.long}
        alike = mark | {"business_unit": _PLACE["business_unit"], "transactions": "count(*)"}
        alike |= dict.fromkeys(("waived", "restored", "owed", "forgiven"), 0)
        fill.insert(
            *("day_totals", "lots GROUP BY 1, 2"),
            booked_on="booked_on",
            tier=self.tier("member_id"),
            **{"type": "'ADHOC_REWARD'", "sign": 1, "points": "sum(points)", "value_minor": 0},
            **{name: _EARNED[name] for name in ("issuer_id", "reward_id")},
            **alike,
        )
        fill.insert(
            *("day_totals", "reservations GROUP BY 1, 2"),
            booked_on=fill.day("created_at"),
            tier="tier",
            **{"type": "'ADHOC_REDEEM'", "sign": -1, "points": "-sum(points)"},
            **{name: _SOLD[name] for name in ("redeemer_id", "currency")},
            value_minor="sum(value_minor)",
            **alike,
        )
        fill.run()
        fill.insert(
            *("lot_totals", "lots GROUP BY 1, 2"),
            booked_on="booked_on",
            lasts_into="substr(last_day, 1, 7)",
            earned_in="substr(booked_on, 1, 7)",
            points="sum(points)",
            **mark,
        )
        first_lot_on = fill.day(f"{self.start} + member_id * {self.step}")
        fill.insert(
            *("lot_totals", "reservations GROUP BY 1, 2"),
            booked_on=fill.day("created_at"),
            earned_in=f"substr({first_lot_on}, 1, 7)",
            points="-sum(points)",
            **mark,
        )

    def _transactions(self, rows, kind, member, at, **columns):
        reference = f"'R{kind}-' || {text('n')}"
        self.fill.insert(
            *("transactions", rows),
            transaction_id=_guid(kind, "n"),
            member_id=member,
            occurred_at=at,
            recorded_at=at,
            booked_on=self.fill.day(at),
            reference=reference,
            reference_key=reference,
            actor="'tills'",
            channel="'POS'",
            **_PLACE,
            **columns,
        )

    def _entries(self, rows, kind, member, at, **columns):
        own = {"transaction_id": _guid(kind, "n"), "member_id": member, "tier": self.tier(member)}
        self.fill.insert("entries", rows, **own, occurred_at=at, waived=0, **columns)

    def _lots(self, rows, member, at, **columns):
        dates = {"earned_at": at, "earned_on": self.fill.day(at), "booked_on": self.fill.day(at)}
        self.fill.insert("lots", rows, member_id=member, expired=0, undone=0, **dates, **columns)
