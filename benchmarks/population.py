"""A program of any size, written straight into the database. `verify` proves that it adds up.

Each member has ten entries over the last year, one of them a redemption, and a live session named
`s` and their id. The last fifth are in households of five. One more member has a long history.
"""

from itertools import product

from commands.demo import people
from models.base import db
from models.ledger import Entry, Hold, Reservation
from models.members import Member, SearchTerm
from services.base import clock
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

    def insert(table, count, source="", **columns):
        """`n` counts from 1."""
        counting = f"SELECT CAST(1 AS BIGINT) UNION ALL SELECT n + 1 FROM c WHERE n < {count}"
        numbers = f"(WITH RECURSIVE c(n) AS ({counting}) SELECT n FROM c) numbers"
        rows = f"SELECT {', '.join(map(str, columns.values()))} FROM {numbers} {source}"
        desk.sql(f"INSERT INTO {table} ({', '.join(columns)}) {rows}")

    start, solo = clock.now() - _YEAR, members * 4 // 5
    indexes = [
        i
        for model in (Member, SearchTerm, Entry, Reservation, Hold)
        for i in model.__table__.indexes
    ]
    with desk.context():
        for index in indexes:
            index.drop(db.session.connection())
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
        oldest_points_at=start,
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
    redeems, at = f"{round_} = 1 + {member} % 9", f"{start} + n * {_YEAR // (10 * members + 1)}"
    place = {"partner_id": 1, "business_unit": "'GROCERY'"}
    made_by = place | {"actor": "'tills'", "channel": "'POS'"}
    sold = {
        "redeemer_id": "'STORES'",
        "redemption_id": "'AT_TILL'",
        "value_minor": _SPENT,
        "currency": "'USD'",
    }
    earned = {"issuer_id": "'SHOP'", "reward_id": "'PURCHASE'", "message": "'Thanks for shopping'"}
    insert(
        "entries",
        10 * members,
        transaction_id=guid(1, "n"),
        member_id=member,
        sequence=f"{round_} + 1",
        occurred_at=at,
        recorded_at=at,
        reference=f"'R' || {text('n')}",
        **made_by,
        type=when(redeems, "'ADHOC_REDEEM'", "'ADHOC_REWARD'"),
        points=when(redeems, -_SPENT, _REWARD),
        balance_after=f"{round_} * {_REWARD} + "
        + when(f"{round_} > {member} % 9", -_SPENT, _REWARD),
        **{name: when(redeems, value) for name, value in sold.items()},
        **{name: when(redeems, "NULL", value) for name, value in earned.items()},
    )
    insert(
        "reservations",
        10 * members,
        f"WHERE {redeems}",
        token=guid(2, "n"),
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
        "INSERT INTO holds "
        "SELECT id, member_id, points, value_minor, created_at, NULL FROM reservations"
    )
    at = f"{start} + n * {_YEAR // (long_history + 1)}"
    insert(
        "entries",
        long_history,
        transaction_id=guid(3, "n"),
        member_id=members + 1,
        sequence="n",
        **earned,
        type="'ADHOC_REWARD'",
        points=1000,
        balance_after="n * 1000",
        **made_by,
        occurred_at=at,
        recorded_at=at,
        reference=f"'L' || {text('n')}",
    )
    with desk.context():
        for index in indexes:
            index.create(db.session.connection())
    desk.sql("DROP TABLE names")
    if not desk.on_sqlite:  # as autovacuum would have, over the year
        desk.sql("VACUUM ANALYZE")
        desk.sql("CHECKPOINT")
    desk.disconnect()
