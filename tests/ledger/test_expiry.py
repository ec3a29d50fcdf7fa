from datetime import UTC, datetime

from services.base import calendar, clock
from services.operations import housekeeping


def on(year, month, day):
    clock.stop_at(calendar.to_instant(datetime(year, month, day, 17, tzinfo=UTC)))


def test_spent_points_never_expire_as_well(desk):
    desk.configure(expiry={"after_months": 12})
    on(2030, 3, 10)
    desk.till("1004").reward(1000)
    on(2030, 12, 10)
    desk.till("1004").reward(500)
    on(2031, 2, 10)
    desk.till("1004").spend(800)
    assert "Expires next200Use by Mar 10, 2031" in desk.console("cy").get(desk.page_of("1004")).text

    on(2031, 4, 1)
    desk.run("expire")

    till = desk.till("1004")
    assert (till.history()[0]["type"], till.history()[0]["points"]) == ("EXPIRY", -200)
    assert till.points() == (500, 500)
    assert desk.run_json("expire") == {"members": 0, "points": 0}


def test_an_imported_reward_is_as_old_as_its_date(desk, tmp_path):
    desk.configure(expiry={"after_months": 1})
    on(2031, 2, 28)
    listed = tmp_path / "rewards.csv"
    listed.write_text(
        "loyalty_id,business_unit,issuer_id,reward_id,points,date\n"
        "1004,GROCERY,SHOP,PURCHASE,40,2031-02-20\n1004,GROCERY,SHOP,PURCHASE,7,2031-01-31\n"
    )
    desk.run("import", "rewards", listed)
    desk.run("expire")
    assert desk.balances("1004") == [47]
    on(2031, 3, 1)
    desk.run("expire")
    assert desk.balances("1004") == [40]


def test_one_worker_gets_each_hours_turn_and_prunes(desk):
    desk.configure(expiry={"after_months": 1})
    desk.till("1002").reserve(500, key="k")
    desk.console("cy")
    on(2040, 1, 1)
    with desk.context():
        assert [housekeeping.run_if_due(clock.HOUR) for _ in range(2)] == [True, False]

    assert desk.balances("1002") == [0]
    assert desk.sql("SELECT state FROM reservations") == [("expired",)]
    for table in ("access_tokens", "member_sessions", "idempotency_records", "logins"):
        assert desk.sql(f"SELECT * FROM {table}") == []
