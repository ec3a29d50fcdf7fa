"""The database refuses damage to the ledger, and `verify` names any that gets past it."""

import pytest
from sqlalchemy.exc import IntegrityError

from models.base import db
from services.base.database.statements import run_sql
from services.operations import verification
from tests.harness.books import import_reward, on

GUARDED = ("transactions", "entries", "lots", "allocations", "closed_months")


def of_type(kind, also="1 = 1"):
    query = f"SELECT min(transaction_id) FROM transactions WHERE type = '{kind}' AND {also}"
    return f"transaction_id = ({query})"


REDEMPTION, VOID = of_type("ADHOC_REDEEM"), of_type("VOID", "issuer_id IS NOT NULL")
REWARD, REFUND = (
    of_type("ADHOC_REWARD", "reference = 'A'"),
    of_type("ADHOC_REWARD", "reference = 'D'"),
)
LISTED = of_type("ADHOC_REWARD", "import_key IS NOT NULL")
UNSPENT = of_type("VOID", "currency IS NOT NULL")
OPEN = "reservation_id IN (SELECT id FROM reservations WHERE state = 'open')"
SPLIT = "reservation_id IN (SELECT id FROM reservations WHERE points = 1200)"
IDA = "loyalty_id = '1003'"

# What is done, and what verify must then say.
DAMAGE = [
    (f"UPDATE members SET balance = balance + 1 WHERE {IDA}", "Member 1003 has a balance of"),
    (f"UPDATE members SET last_activity_at = NULL WHERE {IDA}", "Last Activity Date"),
    (f"UPDATE members SET active_on = NULL WHERE {IDA}", "last active day"),
    (f"UPDATE members SET lapsed_on = '2099-01-01' WHERE {IDA}", "lapsed"),
    (f"UPDATE members SET lot_count = 0 WHERE {IDA}", "the lots come to"),
    (f"UPDATE entries SET value_minor = value_minor + 1 WHERE {REDEMPTION}", "another value"),
    (f"UPDATE entries SET value_minor = 0 WHERE {UNSPENT}", "another amount"),
    (f"UPDATE entries SET balance_after = balance_after + 1 WHERE {REWARD}", "does not follow"),
    (
        "UPDATE entries SET sequence = sequence + 1 WHERE member_id = 3 AND sequence > 1",
        "out of sequence",
    ),
    ("UPDATE entries SET sequence = sequence + 1 WHERE member_id = 3", "out of sequence"),
    (f"UPDATE entries SET occurred_at = occurred_at + 5 WHERE {VOID}", "at another time"),
    (f"UPDATE entries SET waived = -5 WHERE {VOID}", "differs from its allocations"),
    (f"UPDATE transactions SET type = 'EXPIRY' WHERE {REWARD}", "does not fit its type"),
    (f"UPDATE transactions SET type = 'EXPIRY' WHERE {REFUND}", "does not fit its type"),
    (f"UPDATE transactions SET original_transaction_id = NULL WHERE {VOID}", "undoes nothing"),
    (f"UPDATE transactions SET original_transaction_id = 'x' WHERE {VOID}", "undoes nothing"),
    (
        "UPDATE transactions SET original_transaction_id = "
        "(SELECT transaction_id FROM transactions "
        f"WHERE reference = 'C') WHERE {VOID}",
        "another member's",
    ),
    (
        "UPDATE transactions SET original_transaction_id = "
        "(SELECT transaction_id FROM transactions "
        f"WHERE reference = 'A') WHERE {VOID}",
        "another amount",
    ),
    (
        f"UPDATE transactions SET recorded_at = recorded_at - 99999999999 WHERE {VOID}",
        "after it was recorded",
    ),
    (f"UPDATE transactions SET booked_on = '2029-01-01' WHERE {REWARD}", "impossible day"),
    (f"UPDATE transactions SET issuer_id = 'AIR' WHERE {REWARD}", "day totals of 2031-03-10"),
    (
        f"UPDATE transactions SET booked_on = '2031-03-30' WHERE {LISTED}",
        "after that month was closed",
    ),
    (
        f"UPDATE allocations SET points = points + 1 WHERE {REDEMPTION}",
        "differs from its allocations",
    ),
    (
        f"UPDATE allocations SET lot_id = (SELECT max(id) FROM lots) WHERE {REFUND}",
        "could not have made",
    ),
    (f"DELETE FROM allocations WHERE {VOID}", "differs from its allocations"),
    ("UPDATE lots SET remaining = remaining + 1 WHERE member_id = 3", "allocations do not agree"),
    ("UPDATE lots SET undone = 0", "allocations do not agree"),
    ("UPDATE lots SET earned_on = '2032-01-01' WHERE member_id = 3", "earned on 2032-01-01"),
    ("UPDATE lots SET earned_at = earned_at + 1 WHERE member_id = 3", "the lot that it made"),
    ("UPDATE lots SET last_day = '2040-01-01' WHERE member_id = 3", "ageing totals"),
    (
        f"DELETE FROM holds WHERE {SPLIT}; DELETE FROM reservations WHERE points = 1200",
        "has no reservation",
    ),
    (
        "UPDATE reservations SET voided_at = 1 WHERE points = 1200",
        "whether its redemption was voided",
    ),
    ("UPDATE reservations SET voided_at = NULL", "whether its redemption was voided"),
    ("UPDATE reservations SET value_minor = 1 WHERE state = 'open'", "holds that agree with it"),
    ("UPDATE reservations SET state = 'redeemed' WHERE state = 'open'", "its entries took 0"),
    (f"UPDATE holds SET points = 4000 WHERE {OPEN}", "Member 1003 has 4000 points on hold"),
    (f"UPDATE holds SET held_until = NULL WHERE {OPEN}", "holds that agree with it come to 0"),
    (f"UPDATE holds SET member_id = 1 WHERE {OPEN}", "covers points that member 001001 lacks"),
    (f"UPDATE holds SET lots = NULL WHERE {OPEN}", "covers points that member 1003 lacks"),
    (f"UPDATE holds SET points = 400 WHERE {SPLIT}", "took other points than the hold's"),
    ("UPDATE day_totals SET points = points + 1 WHERE type = 'VOID'", "day totals of 2031-03-10"),
    ("DELETE FROM day_totals WHERE type = 'OPENING_BALANCE'", "day totals"),
    ("DELETE FROM lot_totals", "ageing totals"),
    (
        "UPDATE closed_months SET reports = '{}' WHERE last_day = '2031-03-31'",
        "2031-03 has been altered",
    ),
    ("DELETE FROM closed_months WHERE last_day = '2031-02-28'", "before 2031-03 is missing"),
]


@pytest.fixture
def used(engine, fresh_desk):
    desk = fresh_desk(engine)
    on("03-10")
    till = desk.till("1003")
    till.reward(300, externalReferenceId="A")
    desk.till("1002").reward(300, externalReferenceId="C")
    till.void(till.reward(300, externalReferenceId="B")["transactionId"])
    till.reward(-20, externalReferenceId="D")
    desk.till("2001").spend(1200)
    till.void(till.spend(500))
    on("04-02")
    desk.run("close", "2031-03")
    import_reward(desk, "1004", 5, "03-30")
    desk.till("1003").reserve(500)
    desk.run("verify")
    return desk


def drop_guards(desk):
    if desk.on_sqlite:
        for [name] in desk.sql("SELECT name FROM sqlite_master WHERE type = 'trigger'"):
            desk.sql(f"DROP TRIGGER {name}")
    else:
        for table in GUARDED:
            desk.sql(f"ALTER TABLE {table} DISABLE TRIGGER USER")


def test_verify_names_every_kind_of_damage(used):
    drop_guards(used)
    missed = {}
    with used.context():
        for damage, named in DAMAGE:
            run_sql("BEGIN")
            for statement in damage.split("; "):
                run_sql(statement)
            found = list(verification.mismatches_in_data())
            db.session.rollback()
            if not any(named in each for each in found):
                missed[damage] = found
    assert missed == {}


def test_verify_names_a_guard_that_is_gone_or_altered_and_init_puts_it_back(used):
    drop_guards(used)
    assert "The guard transactions_month_open is missing" in used.run("verify", fails=True).stdout
    used.run("init"), used.run("verify")

    if used.on_sqlite:
        used.sql("DROP TRIGGER entries_no_update")
        used.sql("CREATE TRIGGER entries_no_update BEFORE UPDATE ON entries BEGIN SELECT 1; END")
    else:
        body = "LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$"
        used.sql(f"CREATE OR REPLACE FUNCTION refuse_ledger_change() RETURNS trigger {body}")
    used.sql("DROP INDEX ix_transactions_voided_once")
    said = used.run("verify", fails=True).stdout
    assert "The guard entries_" in said and "ix_transactions_voided_once" in said


def test_the_database_refuses_to_change_history_or_overdraw(used):
    refused = ["UPDATE members SET balance = -1", "UPDATE lots SET remaining = -1"]
    for table in GUARDED:
        column = "closed_at" if table == "closed_months" else "member_id"
        refused += [f"UPDATE {table} SET {column} = 1", f"DELETE FROM {table}"]
        whole = f"REPLACE INTO {table} SELECT * FROM {table}"
        refused.append(whole if used.on_sqlite else f"TRUNCATE {table} CASCADE")
    if used.on_sqlite:  # a new row that clashes on any one key
        given = "type, member_id, occurred_at, recorded_at, booked_on, actor"
        columns = f"id, transaction_id, original_transaction_id, {given}"
        values = "type, 1, 1, 1, '2099-01-01', 'x' FROM transactions"
        for keys in (
            "id, 'new', NULL",
            "NULL, transaction_id, NULL",
            "NULL, 'new', original_transaction_id",
        ):
            rows = f"SELECT {keys}, {values} WHERE {VOID}"
            refused.append(f"INSERT OR REPLACE INTO transactions ({columns}) {rows}")
        refused.append("UPDATE OR REPLACE lots SET rowid = 1")
    for statement in refused:
        with pytest.raises(IntegrityError):
            used.sql(statement)
    used.run("verify")
