"""A program of any size, written straight into the database. `verify` proves that it adds up.

Each member has ten entries over the last year, one of them a redemption, and a live session named
`s` and their id. The last fifth are in households of five. One more member has a long history.
"""

from itertools import product

from commands.demo import people
from models.base import db
from models.ledger import Allocation, Entry, Hold, Lot, Reservation, Transaction
from models.members import Member, SearchTerm
from services.base import clock
from services.base.database import guards
from services.ledger import totals
from services.members.search_terms import fold

CARDS_FROM = 70_000_000_000
FLOOR_ROWS = 10_000
_REWARD, _SPENT, _YEAR = 100_000, 500, 365 * clock.DAY
NAMES = [(fold(a), fold(b)) for a, b in product(people.FIRST_NAMES, people.LAST_NAMES)]


def account_id(member_id):
    return f"00000000-0000-7000-8000-{100_000_000_000 + member_id}"


def populate(desk, members, long_history):
    def text(number):
        return f"CAST({number} AS TEXT)"

    def when(condition, then, otherwise="NULL"):
        return f"CASE WHEN {condition} THEN {then} ELSE {otherwise} END"

    def guid(kind, number):
        return f"'0000000{kind}-0000-7000-8000-' || {text(f'100000000000 + {number}')}"

    def day(instant):
        if desk.on_sqlite:
            return f"date(({instant}) / 1000, 'unixepoch')"
        return f"to_char(timezone('UTC', to_timestamp(({instant}) / 1000)), 'YYYY-MM-DD')"

    def insert(table, count, source="", **columns):
        """`n` counts from 1."""
        counting = f"SELECT CAST(1 AS BIGINT) UNION ALL SELECT n + 1 FROM c WHERE n < {count}"
        numbers = f"(WITH RECURSIVE c(n) AS ({counting}) SELECT n FROM c) numbers"
        rows = f"SELECT {', '.join(map(str, columns.values()))} FROM {numbers} {source}"
        desk.sql(f"INSERT INTO {table} ({', '.join(columns)}) {rows}")

    start, solo = clock.now() - _YEAR, members * 4 // 5
    step, long_step = _YEAR // (10 * members + 1), _YEAR // (long_history + 1)
    last_at = when(
        f"n > {members}",
        start + long_history * long_step,
        f"{start} + (n + {9 * members}) * {step}",
    )
    indexes = [
        i
        for model in (Member, SearchTerm, Transaction, Entry, Lot, Allocation, Reservation, Hold)
        for i in model.__table__.indexes
    ]
    with desk.context():
        for index in indexes:
            index.drop(db.session.connection())
    if desk.on_sqlite:  # it needs one of those indexes
        desk.sql("DROP TRIGGER transactions_no_replace")
    desk.sql("CREATE TABLE floor (id INTEGER PRIMARY KEY, hits BIGINT)")
    insert("floor", FLOOR_ROWS, id="n", hits=0)
    desk.sql("CREATE TABLE names (id INTEGER PRIMARY KEY, given TEXT, family TEXT)")
    desk.sql(
        "INSERT INTO names VALUES "
        + ", ".join(f"({n}, '{a}', '{b}')" for n, (a, b) in enumerate(NAMES))
    )

    insert("households", members // 25, id="n", name=f"'H' || {text('n')}")
    email = f"given || {text('n')} || '@example.com'"
    shares = f"n > {solo} AND n <= {members}"
    insert(
        "members",
        members + 1,
        f"JOIN names ON names.id = n % {len(NAMES)} ORDER BY n",
        id="n",
        account_id=guid(0, "n"),
        loyalty_id=text(f"{CARDS_FROM} + n"),
        first_name="given",
        last_name="family",
        email=email,
        email_key=email,
        email_book="'{}'",
        status="'active'",
        tier="'NONE'",
        fraud_block="false",
        created_at=start,
        last_activity_at=last_at,
        active_on=day(last_at),
        active_noted_on=day(last_at),
        lot_count=when(f"n > {members}", long_history, 9),
        preference_armed="false",
        household_id=when(shares, f"(n - {solo} + 4) / 5"),
        household_role=when(shares, when("n % 5 = 1", "'PRIMARY'", "'SECONDARY'")),
        can_redeem=shares,
        balance=when(f"n > {members}", long_history * 1000, 9 * _REWARD - _SPENT),
        entry_count=when(f"n > {members}", long_history, 10),
    )
    desk.sql("INSERT INTO cards SELECT loyalty_id, id, 'active', created_at FROM members")
    terms = (
        "first_name || last_name",
        "last_name || first_name",
        "loyalty_id",
        f"first_name || {text('id')} || 'examplecom'",
    )
    everything = " UNION ALL ".join(f"SELECT {term} AS term, id FROM members" for term in terms)
    desk.sql(f"INSERT INTO search_terms {everything} ORDER BY 1, 2")
    insert(
        "member_sessions",
        members + 1,
        partner_id=1,
        correlation_id=f"'s' || {text('n')}",
        member_id="n",
        identifier_type="'ACCOUNT_ID'",
        expires_at=clock.now() + clock.DAY,
    )

    # Entries go round the members ten times. Each member redeems in one round after the first.
    member, round_ = f"((n - 1) % {members} + 1)", f"((n - 1) / {members})"
    redeems, at = f"{round_} = 1 + {member} % 9", f"{start} + n * {step}"
    place = {"partner_id": 1, "business_unit": "'GROCERY'"}
    made_by = place | {"actor": "'tills'", "channel": "'POS'"}
    sold = {
        "redeemer_id": "'STORES'",
        "redemption_id": "'AT_TILL'",
        "currency": "'USD'",
    }
    earned = {"issuer_id": "'SHOP'", "reward_id": "'PURCHASE'", "message": "'Thanks for shopping'"}

    def record(count, key, member, at, details, entry, lot):
        """A lot is made where `lot` has a number."""
        mine, reference = (
            {"transaction_id": guid(key, "n"), "member_id": member},
            f"'R{key}-' || {text('n')}",
        )
        times = {"occurred_at": at, "recorded_at": at, "booked_on": day(at)}
        references = {"reference": reference, "reference_key": reference}
        insert("transactions", count, **mine, **times, **references, **made_by, **details)
        number = lot.pop("number")
        lot_id = f"{member} * {2**32} + {number}"
        insert(
            "entries",
            count,
            **mine,
            occurred_at=at,
            waived=0,
            tier="'NONE'",
            lot_id=lot_id,
            **entry,
        )
        dates = {"earned_at": at, "earned_on": day(at), "booked_on": day(at)}
        made = f"WHERE {number} IS NOT NULL ORDER BY 1"
        insert(
            "lots", count, made, id=lot_id, member_id=member, expired=0, undone=0, **dates, **lot
        )

    has_redeemed = f"{round_} > {member} % 9"
    record(
        10 * members,
        1,
        member,
        at,
        {
            "type": when(redeems, "'ADHOC_REDEEM'", "'ADHOC_REWARD'"),
            "reservation_id": when(redeems, member),
        }
        | {name: when(redeems, value) for name, value in sold.items()}
        | {name: when(redeems, "NULL", value) for name, value in earned.items()},
        {
            "sequence": f"{round_} + 1",
            "points": when(redeems, -_SPENT, _REWARD),
            "balance_after": f"{round_} * {_REWARD} + " + when(has_redeemed, -_SPENT, _REWARD),
            "value_minor": when(redeems, _SPENT),
        },
        {
            "number": when(redeems, "NULL", f"{round_} + " + when(has_redeemed, 0, 1)),
            "points": _REWARD,
            "remaining": when(f"{round_} = 0", _REWARD - _SPENT, _REWARD),
        },
    )
    insert(
        "allocations",
        10 * members,
        f"WHERE {redeems}",
        transaction_id=guid(1, "n"),
        member_id=member,
        lot_id=f"{member} * {2**32} + 1",
        points=-_SPENT,
        expired=0,
        undone=0,
    )
    insert(
        "reservations",
        10 * members,
        f"WHERE {redeems}",
        id=member,
        token=guid(2, "n"),
        value_minor=_SPENT,
        member_id=member,
        transaction_id=guid(1, "n"),
        **place,
        **sold,
        created_at=at,
        ended_at=at,
        expires_at=f"{at} + {7 * clock.DAY}",
        merchant_id=1,
        category="'DEFAULT'",
        tier="'NONE'",
        points=_SPENT,
        rule_version_id=1,
        state="'redeemed'",
        ended_by="'tills'",
    )
    desk.sql(
        "INSERT INTO holds (reservation_id, member_id, points, value_minor, created_at) "
        "SELECT id, member_id, points, value_minor, created_at FROM reservations"
    )
    at = f"{start} + n * {long_step}"
    entry = {"sequence": "n", "points": 1000, "balance_after": "n * 1000"}
    lot = {"number": "n", "points": 1000, "remaining": 1000}
    owner = f"CAST({members + 1} AS BIGINT)"
    record(long_history, 3, owner, at, {"type": "'ADHOC_REWARD'"} | earned, entry, lot)
    with desk.context():
        for index in indexes:
            index.create(db.session.connection())
        totals.fold()
        guards.install()
    desk.sql("DROP TABLE names")
    if not desk.on_sqlite:
        desk.sql(f"SELECT setval(pg_get_serial_sequence('reservations', 'id'), {members})")
    if not desk.on_sqlite:  # as autovacuum would have, over the year
        desk.sql("VACUUM ANALYZE")
        desk.sql("CHECKPOINT")
    desk.disconnect()
