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
    assert "Cap per redemption None → 5,000" in stale.text
    assert (stale.values()["minimum"], stored(desk, "minimumRedeemablePoints")) == ("800", 500)

    stale.submit("Save")
    assert stored(desk, "minimumRedeemablePoints") == 800
    assert stored(desk, "maximumRedeemablePointsPerTxn") == 5000
    assert desk.audited("rule.lock_taken_over") == ["max"]


def test_a_forms_lock_lasts_while_it_is_open_and_the_apis_for_its_whole_time(desk):
    advance(0)
    console, mia = desk.console("mia"), desk.actor("mia").user_id

    def holder_after(seconds):
        advance(seconds * clock.SECOND)
        return stored(desk, "lockedByUserId")

    open_editor(console)
    for _ in range(3):
        assert holder_after(30) == mia
        console.post("/rules/1/renew")
    assert holder_after(59) is None  # the browser crashed
    console.post("/rules/1/renew", hidden="1")
    assert holder_after(61) == mia
    console.post("/rules/1/leave")
    assert (holder_after(5), holder_after(5)) == (mia, None)

    desk.rule_api("lockRedemptionRule", {"id": 1})
    open_editor(console), console.post("/rules/1/renew"), console.post("/rules/1/leave")
    assert (holder_after(15 * 60 - 1), holder_after(1)) == (mia, None)

    desk.rule_api("lockRedemptionRule", {"id": 1})
    desk.console("max").send("/rules/1/take-over", reason="Urgent")
    console.post("/rules/1/renew"), console.post("/rules/1/leave")
    assert (holder_after(30), holder_after(29)) == (desk.actor("max").user_id, None)


@pytest.mark.engine("sqlite")
def test_a_stale_save_shows_both_changes_and_the_next_keeps_both(desk):
    doubled = {"amount": "0.02", "currency": {"currencyCode": "USD"}}
    editor = desk.console("mia").get("/rules/1/edit")
    desk.edit_rule(1, "max", amountIssued=doubled, description="Theirs")
    desk.edit_rule(1, "ada", maximumRedeemablePointsPerDay=9000)
    typed = {"minimum": "800", "description": "Mine"}

    live = editor.console.post("/rules/check?rule=1", **editor.values() | typed)
    assert live.texts(".wording")[0].startswith("800 points = $16.00")
    assert "confirm" not in live.response.text  # the doubling is not this manager's to confirm

    merged = editor.submit("Save", **typed)
    assert "max and ada changed this rule" in merged.text
    assert merged.texts("#merged li") == [
        "Are worth 0.01 → 0.02",
        "Cap per day None → 9,000",
        "Minimum 500 → 800",
        "Description Theirs is Theirs. Yours, Mine, would replace it. Keep theirs for Description",
    ]
    assert stored(desk, "minimumRedeemablePoints") == 500

    desk.edit_rule(1, "max", maximumRedeemablePointsPerDay=7000)
    again = merged.submit("Save", max_per_txn="lots")
    assert again.texts("#merged li")[0] == "Cap per day 9,000 → 7,000"
    assert again.values()["max_per_txn"] == "lots" and "max_per_txn" in again.errors
    assert "is saved" in again.submit("Save", max_per_txn="").text
    rule = desk.rule_api("getRedemptionRule/1")
    assert (rule["amountIssued"]["amount"], rule["description"]) == (0.02, "Mine")
    assert (rule["minimumRedeemablePoints"], rule["maximumRedeemablePointsPerDay"]) == (800, 7000)


@pytest.mark.engine("sqlite")
def test_a_merge_knows_what_the_form_began_with(desk):
    console = desk.console("mia")
    desk.edit_rule(1, minimumRedeemablePoints=600)
    restoring = console.get("/rules/1/edit?version=1")
    desk.edit_rule(1, "max", description="Theirs")
    restoring.submit("Save").submit("Save")
    assert (stored(desk, "minimumRedeemablePoints"), stored(desk, "description")) == (500, "Theirs")

    there_and_back = console.get("/rules/1/edit")
    desk.edit_rule(1, "max", numberOfPoints=2), desk.edit_rule(1, "max", numberOfPoints=1)
    assert "is saved" in there_and_back.submit("Save", minimum="700").text

    unknown = console.get("/rules/1/edit").submit("Save", seen_at="1", minimum="750")
    assert "Theirs is 700. Yours, 750" in unknown.text

    desk.configure(approvals={"rule_changes": True})
    desk.edit_rule(1, minimumRedeemablePoints=900)
    assert "replaces your proposal" in console.get("/rules/1/disable").text
    second_thoughts = console.get("/rules/1/edit")
    [(version_id,)] = desk.sql("SELECT id FROM rule_versions WHERE state = 'proposed'")
    desk.console("max").send(f"/rules/1/changes/{version_id}/approve")
    assert (
        "Minimum 900 points → 700 points" in second_thoughts.submit("Propose", minimum="700").text
    )


@pytest.mark.engine("sqlite")
def test_a_day_with_no_time_means_its_start(desk):
    clock.stop_at(NOON)
    editor = open_editor(desk.console("mia"))
    for day, at, field, says in [
        ("2031-03-08", "", "starts_at", "Add a later time"),
        ("2031-03-07", "", "starts_at", "future"),
        ("", "14:00", "starts_at", "Choose the day"),
        ("2031-03-09", "02:30", "starts_at", "clocks go forward"),
        ("2031-03-09", "25:00", "starts_time", "like 14:30"),
        ("soon", "", "starts_at", "not a date"),
    ]:
        page = editor.submit("Save", minimum="900", starts_at=day, starts_time=at)
        assert says in page.errors[field]
    assert "is scheduled" in editor.submit("Save", minimum="900", starts_at="2031-03-09").text
    advance(12 * clock.HOUR - 1)
    assert stored(desk, "minimumRedeemablePoints") == 500
    advance(1)
    assert stored(desk, "minimumRedeemablePoints") == 900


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
