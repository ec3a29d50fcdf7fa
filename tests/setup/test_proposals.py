"""With rule approvals on, no one manager alters what points buy, or how long they last."""

import tomllib

import pytest
import tomli_w

from services.base import clock
from tests.harness.desk import DATA, advance, all_at_once

RECATEGORISE = "/program/edit/redemption?owner=STORES&key=AT_TILL"
WAITS = [
    ("edit/redemption?owner=STORES&key=AT_TILL", {"category": "PAY_BALANCE"}),
    ("retire/redemption?owner=STORES&key=STATEMENT_CREDIT", {}),
    ("edit/redemption?owner=STORES", {"id": "NEW"}),
    ("edit/item?owner=STORES&key=CAP", {"points": "1"}),
    ("retire/item?owner=STORES&key=CAP", {}),
    ("edit/item?owner=STORES", {"id": "TV", "name": "TV", "points": "1"}),
    ("edit/redeemer?key=CHARITY", {"business_units": ["GROCERY", "FUEL"]}),
    ("edit/redeemer?key=CHARITY", {"hold": "36500d"}),
    ("retire/redeemer?key=CHARITY", {}),
    ("edit/business-unit?key=GROCERY", {"merchant_id": "9"}),
    ("retire/business-unit?key=SPARE", {}),
    ("edit/business-unit", {"name": "HEIR", "merchant_id": "3"}),  # which has a rule
    ("edit/business-unit", {"name": "GONE", "merchant_id": "8"}),  # which was merchant 3
    ("retire/tier?key=TIER1", {}),
    ("edit/tier", {"key": "OLD", "value": "Again"}),  # which has a rule
    ("edit/expiry", {"after_months": "24"}),
    ("edit/expiry", {"after_months": "0"}),
    ("edit/expiry", {"inactive_months": "24"}),
    ("edit/identity", {"name": "Mixed in", "time_zone": "Asia/Tokyo"}),
    ("edit/features", {"adhoc_redemption": False}),
    ("edit/limits", {"reservation_allowance": "1"}),
    ("edit/limits", {"reservation_hold": "36500d"}),
]
AT_ONCE = [
    ("edit/identity", {"name": "Renamed"}),
    ("edit/limits", {"rule_lock": "5m", "max_reward": "90000"}),
    ("edit/expiry", {"remind_days": "30"}),
    ("edit/accounts", {"expired": "4900"}),
    ("edit/households", {"max_members": "6"}),
    ("edit/tier?key=TIER1", {"value": "Teal"}),
    ("edit/tier", {"key": "TIER2", "value": "New"}),
    ("edit/business-unit", {"name": "CAFE", "merchant_id": "7"}),
    ("edit/redeemer", {"id": "CINEMA", "business_units": ["FUEL"]}),
    ("edit/item?owner=STORES&key=CAP", {"name": "Warm cap"}),
    ("edit/reward-code?owner=SHOP", {"id": "BIRTHDAY"}),
    ("edit/threshold", {"key": "TOP", "value": "9000"}),
]


def exported(desk):
    return tomllib.loads(desk.run("program", "export").stdout)


def apply(desk, tmp_path, document, *flags):
    (file := tmp_path / "program.toml").write_text(tomli_w.dumps(document))
    return desk.run("program", "apply", file, *flags)


@pytest.mark.engine("sqlite")
def test_which_edits_wait_and_which_do_not(desk, tmp_path):
    program = tomllib.loads((DATA / "program.toml").read_text())
    program["business_units"].append({"name": "SPARE", "merchant_id": 4})
    past = program | {
        "tiers": {"OLD": "Old"},
        "business_units": [*program["business_units"], {"name": "GONE", "merchant_id": 3}],
        "rules": [program["rules"][0] | {"id": 9, "merchant_id": 3, "tier": "OLD"}],
    }
    apply(desk, tmp_path, past)
    today = {"approvals": {"rule_changes": True}, "expiry": {"after_months": 12}}
    apply(desk, tmp_path, program | today)
    console, before = desk.console("ada"), exported(desk)

    for path, typed in WAITS:
        page = console.send(f"/program/{path}", **typed)
        if "would expire now" in page.text:
            page = page.submit(confirm=True)
        assert "awaits another manager's approval" in page.text, (path, typed)
    assert exported(desk) == before
    assert len(desk.audited("program.change_proposed")) == len(WAITS)
    assert "Stores" in desk.console("aud").get("/approvals").text

    for path, typed in AT_ONCE:
        assert "is saved" in console.send(f"/program/{path}", **typed).text, (path, typed)


def test_a_second_manager_sees_what_points_would_buy_and_approves_once(desk):
    desk.configure(approvals={"rule_changes": True})
    author, approver, till = desk.console("mia"), desk.console("max"), desk.till("001001")
    author.send(RECATEGORISE, category="GIFT_CARDS")
    author.send(RECATEGORISE, category="PAY_BALANCE")  # which replaces the first
    assert "mia's change to this awaits" in approver.send(RECATEGORISE, category="GIFT_CARDS").text
    assert "Another manager" in author.send("/program/changes/2/approve").text
    assert "already been decided" in approver.send("/program/changes/1/approve").text
    assert "Only its author" in approver.post("/program/changes/2/withdraw").text
    assert till.reserve(1000)["value"]["amount"] == "10.00"

    queue = approver.get("/approvals")
    assert "Category DEFAULT → PAY_BALANCE" in queue.text
    assert "At till · Grocery 500 points = $5.00, then in steps of 1 → 500 points = $2.50" in (
        queue.text
    )
    author.send("/program/edit/identity", name="Renamed meanwhile")
    forms = [each.get("/program/changes/2/approve") for each in (approver, desk.console("ada"))]
    all_at_once(*(form.submit for form in forms))

    assert till.reserve(1000)["value"]["amount"] == "5.00"
    assert exported(desk)["program"]["name"] == "Renamed meanwhile"
    assert len(desk.audited("program.change_approved")) == 1


@pytest.mark.engine("sqlite")
def test_a_proposal_is_checked_again_and_can_be_rejected_or_withdrawn(desk):
    desk.configure(approvals={"rule_changes": True})
    author, approver = desk.console("mia"), desk.console("max")
    author.send("/program/edit/limits", reservation_allowance="500")
    author.send("/program/edit/item?owner=STORES&key=CAP", points="5")
    desk.configure(limits={"reservation_allowance": 100}, redeemers=[])

    assert "must be proposed again" in approver.send("/program/changes/1/approve").text
    assert "no longer in the program" in approver.send("/program/changes/2/approve").text
    assert exported(desk)["limits"]["reservation_allowance"] == 100
    approver.send("/program/changes/1/reject", reason="Too late")
    queue = author.post("/program/changes/2/withdraw").text
    assert "Nothing is waiting" in queue and "Too late" in queue


@pytest.mark.engine("sqlite")
def test_everyone_who_shortens_expiry_is_told_what_it_takes(desk, tmp_path):
    advance(70 * clock.DAY)
    desk.till("1004").reward(5)
    cost, program = "37,500 points would expire now, from 10 members", exported(desk)
    dry = apply(desk, tmp_path, program | {"expiry": {"after_months": 2}}, "--dry-run").stdout
    assert dry.startswith("Would change: expiry.\n") and cost in dry
    reminders = apply(desk, tmp_path, program | {"expiry": {"remind_days": 9}}, "--dry-run")
    assert reminders.stdout == "Would change: expiry.\n"

    desk.configure(approvals={"rule_changes": True})
    form = desk.console("mia").get("/program/edit/expiry")
    assert "1200" in form.submit(inactive_months="1201").errors["inactive_months"]
    proposing = form.submit(after_months="2")
    assert cost in proposing.text
    proposing.submit(confirm=True)
    approving = desk.console("max").send("/program/changes/1/approve")
    assert cost in approving.text and "confirm" in approving.errors
    assert desk.run_json("expire")["points"] == 0
    approving.submit(confirm=True)
    assert desk.run_json("expire")["points"] == 37500
