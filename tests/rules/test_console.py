from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from services.base import calendar, clock
from tests.harness.desk import advance

NOON = calendar.to_instant(datetime(2031, 3, 8, 12, tzinfo=ZoneInfo("America/Toronto")))


def open_editor(console, rule_id=1):
    return console.get(f"/rules/{rule_id}").submit("Edit")


def stored(desk, field, rule_id=1):
    return desk.rule_api(f"getRedemptionRule/{rule_id}")[field]


def test_editing_takes_the_lock_and_saving_or_cancelling_releases_it(desk):
    console = desk.console("mia")
    open_editor(console)
    console.get("/rules/1").submit("Release the lock")
    assert stored(desk, "lockedByUserId") is None
    for button, minimum in (("Cancel", 500), ("Save", 1000)):
        editor = open_editor(console)
        assert stored(desk, "lockedByUserId") == desk.actor("mia").user_id
        editor.submit(button, minimum="1,000")
        assert (stored(desk, "lockedByUserId"), stored(desk, "minimumRedeemablePoints")) == (
            None,
            minimum,
        )


def test_the_form_is_checked_and_worded_as_it_is_typed(desk):
    console = desk.console("mia")
    typed = open_editor(console).values()

    worded = console.post("/rules/check?rule=1", **typed | {"offset": "100"})
    assert worded.texts(".wording") == ["500 points = $5.00, then in steps of 100"]
    wrong = console.post("/rules/check?rule=1", **typed | {"max_per_txn": "499", "amount": "12,50"})
    assert set(wrong.errors) == {"max_per_txn", "amount"}


@pytest.mark.engine("sqlite")
def test_an_amount_is_read_and_shown_by_the_locale(desk):
    desk.configure(program={"locale": "fr-CA"})
    editor = open_editor(desk.console("mia"))
    assert editor.values()["amount"] == "0,01"
    editor.submit("Save", points="1 250", amount="12,50")
    assert (stored(desk, "numberOfPoints"), stored(desk, "amountIssued")["amount"]) == (1250, 12.5)


def test_someone_who_lost_the_lock_keeps_their_typing_and_sees_what_changed(desk):
    mine = open_editor(desk.console("mia"))
    theirs = desk.console("max").send("/rules/1/take-over", reason="Urgent")

    refused = mine.submit("Save", minimum="800")
    assert "max has held this rule's lock" in refused.text
    theirs.submit("Save", max_per_txn="5000")
    stale = refused.submit("Save")
    assert "Cap per redemption None → 5,000 points" in stale.text
    assert (stale.values()["minimum"], stored(desk, "minimumRedeemablePoints")) == ("800", 500)

    stale.submit("Save")
    assert stored(desk, "minimumRedeemablePoints") == 800
    assert desk.audited("rule.lock_taken_over") == ["max"]


def test_the_open_form_renews_its_lock(desk):
    advance(0)
    console = desk.console("mia")
    open_editor(console)
    for _ in range(2):
        advance(10 * clock.MINUTE)
        console.post("/rules/1/renew")
    assert desk.rule_api("lockRedemptionRule", {"id": 1}, "max").status == 423


@pytest.mark.parametrize(
    ("points", "amount", "asks"),
    [("100", "1.25", False), ("100", "1.26", True), ("100", "0.74", True)],
)
def test_a_change_of_over_a_quarter_needs_confirming(desk, points, amount, asks):
    page = open_editor(desk.console("mia")).submit("Save", points=points, amount=amount)
    assert ("confirm" in page.errors) == asks
    if asks:
        assert "confirm" in page.submit("Save", confirm=True, amount="12.60").errors
        page.submit("Save", confirm=True)
    assert stored(desk, "amountIssued")["amount"] == float(amount)


def test_leaving_members_with_no_rule_warns_first(desk):
    console = desk.console("mia")
    page = console.send("/rules/1/disable")
    assert "All members would have no rule" in page.text
    assert stored(desk, "redemptionRuleStatus")["name"] == "ACTIVE"
    page.submit(confirm=True)

    assert console.get("/rules/coverage").texts("tbody tr")[0].count("No rule") == 2
    assert console.get("/rules?status=DISABLED").texts("tbody td:first-child") == ["Rule 1"]
    console.send("/rules/1/enable")
    assert desk.till("1003").reserve(500).status == 200


def test_a_clone_must_take_a_place_of_its_own(desk):
    form = desk.console("mia").get("/rules/new?clone=3")
    assert "Rule 3 is already active" in form.submit("Save").errors["status"]
    assert "Rule 4 is saved" in form.submit("Save", tier="TIER1").text
    assert stored(desk, "offsetRedeemablePoints", 4) == 100


def test_an_old_version_is_restored_as_a_new_one(desk):
    console = desk.console("mia")
    token = desk.till("1003").reserve(500)["reservationToken"]
    history = open_editor(console).submit("Save", minimum="900")
    assert "Minimum 500 points → 900 points" in history.texts("#version-2")[0]

    restored = history.submit("Restore").submit("Save")

    assert "In force" in restored.texts("#version-3")[0]
    assert stored(desk, "minimumRedeemablePoints") == 500
    assert console.get(f"/reservations/{token}").texts("a[href='/rules/1#version-1']") == [
        "Version 1"
    ]


def test_a_scheduled_change_binds_from_its_instant_with_no_job(desk):
    clock.stop_at(NOON)
    editor = open_editor(desk.console("mia"))
    assert "future" in editor.submit("Save", starts_at="2031-03-08T11:00").errors["starts_at"]
    assert "clocks" in editor.submit("Save", starts_at="2031-03-09T02:30").errors["starts_at"]
    editor.submit("Save", minimum="900", starts_at="2031-03-08T12:30")
    assert desk.edit_rule(1, description="Meanwhile").status == 409

    till = desk.till("001001")
    advance(30 * clock.MINUTE - 1)
    assert till.reserve(500).status == 200
    advance(1)
    assert till.reserve(500).status == 400
    assert stored(desk, "lastUpdatedDateTime") == clock.now()


def test_a_scheduled_change_can_be_cancelled(desk):
    clock.stop_at(NOON)
    page = open_editor(desk.console("mia")).submit(
        "Save", minimum="900", starts_at="2031-03-08T12:10"
    )
    page.submit("Cancel the change")
    advance(clock.HOUR)
    assert desk.till("1003").reserve(500).status == 200


def test_a_proposal_needs_another_manager_and_is_checked_again(desk):
    desk.configure(approvals={"rule_changes": True})
    author, approver = desk.console("mia"), desk.console("max")
    open_editor(author).submit("Propose", minimum="900")
    assert "Minimum 500 points → 900 points" in approver.get("/approvals").text
    assert "Another manager" in author.send("/rules/1/changes/4/approve").text
    assert desk.till("1003").reserve(500).status == 200
    assert "1 would be refused" in approver.get("/rules/1/impact").text

    approver.send("/rules/1/changes/4/approve")
    assert desk.till("1003").reserve(500).status == 400

    author.get("/rules/new?clone=1").submit("Propose", tier="TIER1")
    desk.configure(approvals={"rule_changes": False})
    approver.get("/rules/new?clone=1").submit("Save", tier="TIER1")
    assert "already active" in approver.send("/rules/4/changes/6/approve").text
    assert "rejected by max" in approver.send("/rules/4/changes/6/reject", reason="Done").text
