"""Booked days, the six reports, and closing a month."""

import os
import re
import shutil
import subprocess
import threading
from collections import Counter
from decimal import Decimal
from pathlib import Path

import psycopg
import pytest

from services.base.actors import OPERATOR
from services.ledger import totals
from services.reports import closing
from services.reports.finance import REPORTS
from tests.harness.books import import_reward, liability, on, report, rows_of
from tests.harness.desk import all_at_once
from tests.harness.server import wait_until

OPENED = 37_500  # the test program's opening balances


def worth(desk, amount, rule=1, currency="USD"):
    desk.edit_rule(rule, amountIssued={"amount": amount, "currency": {"currencyCode": currency}})


def values(rows):
    return [list(row.values()) for row in rows]


def every_report(desk, *period):
    return {name: desk.run("report", name, *period).stdout for name in REPORTS}


@pytest.fixture
def busy(desk):
    """Something of every kind in March, and a point that is worth more from April."""
    on("02-10")
    desk.configure(expiry={"after_months": 1})
    desk.run("expire")
    worth(desk, 2, rule=3, currency="JPY")
    desk.till("1003").reward(90)
    on("02-20")
    for card in ("001001", "2001", "2002"):
        desk.till(card).reward(2000)
    on("03-15")
    till = desk.till("001001")
    till.void(till.reward(70)["transactionId"]), till.reward(300), till.reward(-20)
    till.void(till.spend(500)), desk.till("2001").spend(1000)
    till.spend(600, redeemerId="CHARITY", redemptionId="GIFT")
    desk.console("cy").send(f"{desk.page_of('1002')}/reward", points="40").submit()
    desk.console("mia").send(f"{desk.page_of('1002')}/close", reason="Asked", write_off=True)
    desk.run("expire")
    on("04-05")
    worth(desk, "0.03")
    return desk


def test_the_reports_add_up_and_keep_currencies_apart(busy):
    assert values(report(busy, "liability", "2031-03")) == [
        ["Opening", "6090", "USD", "60.90"],
        ["Issued", "390", "USD", "3.90"],
        ["Redeemed", "-2100", "USD", "-21.00"],
        ["Expired", "-90", "USD", "-0.90"],
        ["Written off", "-40", "USD", "-0.40"],
        ["Voids", "430", "USD", "4.30"],
        ["Revaluation", "0", "USD", "0.00"],
        ["Closing", "4680", "USD", "46.80"],
        ["Value of closing", "", "USD", "46.80"],
        ["Pending", "0", "USD", "0.00"],
        ["Owed", "0", "USD", "0.00"],
        ["Unused vouchers", "0", "USD", "0.00"],
    ]
    april = liability(busy, "2031-04", "Value")
    assert [april[line] for line in ("Opening", "Revaluation", "Closing")] == [
        "46.80",
        "93.60",
        "140.40",
    ]
    assert values(report(busy, "issuers", "2031-03")) == [
        ["SHOP", "4", "410", "-20", "-70", "320", "0"]
    ]
    assert values(report(busy, "redeemers", "2031-03")) == [
        ["CHARITY", "JPY", "1", "600", "0", "600", "1200"],
        ["STORES", "USD", "2", "1500", "-500", "1000", "10.00"],
    ]
    assert values(report(busy, "manual-rewards", "2031-03")) == [
        ["cy", "SHOP", "GOODWILL", "1", "40", "0", "40", "0"]
    ]
    assert values(report(busy, "ageing", "2031-02")) == [["2031-02", "2031-03", "6090"]]
    assert values(report(busy, "ageing", "2031-03")) == [
        ["2031-02", "2031-03", "4380"],
        ["2031-03", "2031-04", "300"],
    ]
    console = busy.console("aud")
    assert console.get("/dashboard/figures").texts(".stat strong")[:2] == ["4,680", "$140.40"]
    for name, printed in every_report(busy, "--month", "2031-03").items():
        offered = console.get(
            f"/reports/{name}.csv?since=2031-03-01&until=2031-03-31"
        ).response.text
        assert rows_of(offered) == rows_of(printed)


def test_a_closed_months_reports_never_change(busy):
    periods = [
        ("--month", "2031-03"),
        ("--month", "2001-01"),
        ("--from", "2031-02-15", "--to", "2031-03-20"),
    ]
    before = [every_report(busy, *period) for period in periods]
    assert busy.run("close", "2031-03").stdout.splitlines()[-2:] == [
        "Closed 2031-02.",
        "Closed 2031-03.",
    ]
    assert busy.run("close", "2031-02").stdout == "2031-02 was closed already.\n"
    assert "not ended" in busy.run("close", "2031-04", fails=True).stderr

    import_reward(busy, "1003", 90, "03-12")
    worth(busy, 5, currency="EUR")
    busy.configure(
        program={"time_zone": "Europe/Paris", "locale": "fr-FR"},
        expiry={"after_months": 7, "inactive_months": 2},
        accounts={"liability": "Passif"},
        business_units=[{"name": "FUEL", "merchant_id": 1}, {"name": "GROCERY", "merchant_id": 2}],
    )
    assert [every_report(busy, *period) for period in periods] == before
    april = values(report(busy, "liability", "2031-04"))
    assert april[:4] == [
        ["Opening", "4680", "EUR", "0.00"],
        ["Opening", "0", "USD", "46.80"],
        ["Issued", "90", "EUR", "450.00"],
        ["Issued", "0", "USD", "0.00"],
    ]
    assert ["Revaluation", "0", "USD", "-46.80"] in april


def test_a_change_of_zone_moves_nothing_between_months(desk):
    on("05-31", "23:00")
    desk.till("1004").reward(240)
    desk.configure(program={"time_zone": "Europe/Paris"})
    desk.run("close", "2031-05")
    desk.configure(program={"time_zone": "America/Toronto"})  # where it is still 31 May
    desk.till("1004").reward(7)
    assert [liability(desk, month)["Issued"] for month in ("2031-05", "2031-06")] == ["240", "7"]


def test_a_debit_is_never_booked_before_the_points_that_it_takes(desk):
    on("06-10")
    import_reward(desk, "1004", 700, "06-08")
    import_reward(desk, "1004", -450, "05-25")
    import_reward(desk, "2004", 600, "05-01")
    import_reward(desk, "2004", -600, "05-02")
    spent = desk.till("2004").history()[0]["transactionId"]
    desk.console("cy").send(f"/transactions/{spent}/void", reason="Wrong")
    import_reward(desk, "2004", -100, "05-26")

    assert liability(desk, "2031-05")["Closing"] == str(OPENED)
    exported = rows_of(desk.run("export", "transactions").stdout)[-6:]
    assert [row["booked_on"][5:] for row in exported] == [
        "06-08",
        "06-08",
        "05-01",
        "05-02",
        "06-10",
        "06-10",
    ]
    assert (exported[4]["original_transaction_id"], exported[4]["recorded_at"]) == (
        spent,
        "2031-06-10 12:00:00",
    )


def test_a_period_is_valued_by_the_rules_and_tiers_at_its_end(desk):
    on("05-20")
    rule = desk.rule_api("getRedemptionRule/1").body
    dearer = {
        "loyaltyTierLevel": {"name": "TIER1"},
        "amountIssued": rule["amountIssued"] | {"amount": "0.02"},
    }
    assert desk.rule_api("addRedemptionRule", rule | dearer).status == 200
    on("06-02")
    desk.till("1002").reward(100)

    months = [liability(desk, f"2031-0{month}", "Value") for month in (4, 5, 6)]
    assert [each["Closing"] for each in months] == ["375.00", "381.00", "383.00"]
    assert [each["Revaluation"] for each in months] == ["0.00", "6.00", "0.00"]


def test_manual_rewards_are_net_of_their_voids(desk):
    on("06-02")
    rep, page = desk.console("cy"), desk.page_of("1004")
    rep.send(f"{page}/reward", points="900").submit()
    wrong = desk.till("1004").history()[0]["transactionId"]
    desk.console("mia").send(f"/transactions/{wrong}/void", reason="Typo")
    rep.send(f"{page}/reward", points="60").submit()
    assert values(report(desk, "manual-rewards", "2031-06")) == [
        ["cy", "SHOP", "GOODWILL", "2", "960", "0", "60", "-900"]
    ]


def test_ageing_counts_own_last_days_and_inactivity(desk):
    on("03-10")
    desk.configure(expiry={"after_months": 1})
    desk.run("expire")
    desk.configure(expiry={"after_months": 0})
    desk.till("1004").reward(600)
    import_reward(desk, "1003", 30, "02-01", expires_on="2031-06-30")
    on("04-10")
    desk.till("1004").spend(500)
    assert values(report(desk, "ageing", "2031-03")) == [
        ["2031-02", "2031-06", "30"],
        ["2031-03", "", "600"],
    ]
    desk.configure(expiry={"inactive_months": 3})
    assert values(report(desk, "ageing", "2031-03")) == [
        ["2031-02", "2031-05", "30"],
        ["2031-03", "2031-07", "600"],
    ]


@pytest.mark.engine("sqlite")
def test_hledger_reads_the_journal_by_the_documented_rules(busy, tmp_path):
    if not shutil.which("hledger"):
        assert not os.environ.get("CI"), "CI needs hledger"
        pytest.skip("hledger is not installed")
    rules = re.search(r"```hledger\n(.*?)```", Path("docs/books.md").read_text("utf-8"), re.DOTALL)[
        1
    ]
    (tmp_path / "pointdesk.rules").write_text(rules)
    files = []
    for first, last in (
        ("2000-01-01", "2031-02-28"),
        ("2031-03-01", "2031-03-31"),
        ("2031-04-01", "2031-04-30"),
    ):
        text = busy.run("report", "journal", "--from", first, "--to", last).stdout
        (tmp_path / f"{last}.csv").write_text(text)
        files += ["-f", f"{last}.csv"]
        balances = Counter()
        for row in rows_of(text):
            balances[row["entry_id"]] += Decimal(row["debit"]) - Decimal(row["credit"])
        assert set(balances.values()) == {0}

    command = ["hledger", *files, "--rules-file", "pointdesk.rules", "balance", "-O", "csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    found = {row["account"]: row["balance"] for row in rows_of(done.stdout)}
    assert found["Liabilities:Loyalty points"] == "USD-140.40"
    assert "Clearing" not in found


def test_the_console_shows_a_month_before_it_closes_it(desk):
    on("06-02")
    import_reward(desk, "1004", 240, "05-31")
    console = desk.console("mia")
    preset = console.get("/reports").html.css("nav[aria-label='Usual periods'] a")[1]
    assert (preset.text(), preset.attributes["href"]) == (
        "Last month",
        "/reports?since=2031-05-01&until=2031-05-31",
    )
    shown = console.get("/reports/close")
    assert "Issued 240 USD $2.40" in shown.text

    import_reward(desk, "1004", 90, "05-12")
    again = shown.submit("Close May 2031")
    assert "More has been booked" in again.text and "Issued 330" in again.text
    assert desk.audited("month.closed") == []
    assert "closed up to May 31, 2031" in again.submit("Close May 2031").text
    assert desk.audited("month.closed")[-1] == "mia"


@pytest.mark.engine("sqlite")
def test_a_bad_period_is_named(desk):
    for arguments, said in (
        (("--month", "2031-13"), "is not a month"),
        (("--month", "0000-01"), "is not a month"),
        (("--from", "2031-02-02", "--to", "2031-02-01"), "before the first day"),
        (("--from", "0001-01-01", "--to", "9999-12-31"), "Use a year from"),
        (("--from", "2031-02-02"), "both --from and --to"),
    ):
        assert said in desk.run("report", "liability", *arguments, fails=True).stderr
    assert (
        "before the first day"
        in desk.console("mia").get("/reports?since=2026-02-02&until=2026-01-01").text
    )


def test_a_write_that_races_with_close_lands_on_one_side(desk, tmp_path):
    on("06-02")
    rows = "".join(f"1004,GROCERY,SHOP,PURCHASE,1,R-{n},2031-05-20\n" for n in range(2000))
    (listed := tmp_path / "rewards.csv").write_text(
        f"loyalty_id,business_unit,issuer_id,reward_id,points,reference,date\n{rows}"
    )

    def close_part_way():
        wait_until(lambda: desk.balances("1004") != [0], every=0.005)
        with desk.context():
            list(closing.close("2031-05", OPERATOR))

    all_at_once(lambda: desk.run("import", "rewards", listed), close_part_way)
    may, june = (int(liability(desk, month)["Issued"]) for month in ("2031-05", "2031-06"))
    assert may >= 500 and may + june == 2000


@pytest.mark.engine("postgresql")
def test_totals_wait_for_a_lower_id_that_commits_later(desk):
    on("06-02")
    slow, quick = desk.till("1003"), desk.till("1004")
    with psycopg.connect(desk.environ["POINTDESK_DATABASE_URL"]) as other:
        # The refund writes its transaction, then waits here to change its lot.
        other.execute("SELECT id FROM lots WHERE member_id = 3 FOR UPDATE")
        (stalled := threading.Thread(target=slow.reward, args=[-5])).start()
        wait_until(lambda: desk.sql("SELECT pid FROM pg_locks WHERE NOT granted"))
        quick.reward(100)
        threading.Timer(0.3, other.commit).start()
        with desk.context():
            totals.fold()
        stalled.join()
    assert liability(desk, "2031-06")["Issued"] == "95"
