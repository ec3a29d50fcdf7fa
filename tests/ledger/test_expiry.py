import json
from datetime import UTC, datetime

from services.base import calendar, clock
from services.operations import housekeeping
from tests.harness.books import expiring, import_reward, load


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


def test_inactivity_ends_all_points_and_late_activity_revives_none(desk):
    desk.configure(expiry={"inactive_months": 6})
    on(2031, 1, 10)
    desk.till("1004").reward(100)
    on(2031, 7, 10)
    desk.till("1004").reward(20)
    assert expiring(desk.till("1004")) == [("2032-01-10", 120)]

    on(2032, 1, 11)
    import_reward(desk, "1004", 4, "2031-12-01")
    desk.run("verify")
    desk.till("1004").reward(3)
    assert expiring(desk.till("1004")) == [("2032-01-10", 120), ("2032-07-11", 7)]
    desk.run("expire")
    assert desk.balances("1004") == [7]


def test_history_that_is_loaded_lapses_only_where_it_had_a_gap(desk):
    desk.configure(expiry={"inactive_months": 6})
    on(2031, 12, 1)
    for points, day in (
        (1, "2029-01-01"),
        (10, "2030-10-01"),
        (100, "2031-03-01"),
        (1000, "2031-08-01"),
    ):
        import_reward(desk, "1004", points, day)
    assert expiring(desk.till("1004")) == [("2029-07-01", 1), ("2032-02-01", 1110)]


def test_an_opening_balance_starts_the_inactivity_clock(desk):
    desk.configure(expiry={"inactive_months": 1})
    on(2031, 1, 31)
    load(desk, "members", "loyalty_id,opening_balance\n9001,50\n")
    import_reward(desk, "9001", 5, "2030-01-01")
    assert expiring(desk.till("9001")) == [("2031-02-28", 55)]


def test_a_member_is_reminded_once_of_each_last_day(desk):
    desk.configure(expiry={"after_months": 1, "remind_days": 7})
    on(2031, 1, 1)
    desk.run("expire")
    desk.run("webhook", "add", "http://127.0.0.1:9/old")
    desk.run("webhook", "add", "http://127.0.0.1:9/new", "--event", "POINTS_EXPIRING")
    for day, points in ((3, 500), (3, 300), (5, 40)):
        on(2031, 3, day)
        desk.till("1004").reward(points)

    def reminders_on(month, day):
        on(2031, month, day)
        desk.run("expire"), desk.run("expire")
        sent = desk.sql(
            "SELECT webhook_id, body FROM deliveries WHERE type = 'POINTS_EXPIRING' ORDER BY id"
        )
        return [
            (to, *map(json.loads(body)["data"].get, ("lastDay", "points"))) for to, body in sent
        ]

    assert reminders_on(3, 26) == []
    desk.till("1004").reserve(500)
    assert reminders_on(3, 27) == [(2, "2031-04-03", 800)]
    assert reminders_on(3, 30) == [(2, "2031-04-03", 800), (2, "2031-04-05", 40)]
    page = desk.console("cy").get(desk.page_of("1004")).text
    assert page.count("Reminded of 800 points to use by Apr 3, 2031") == 1
