"""The rule editor loses no work, and overwrites nobody's."""

from datetime import datetime

import pytest
from playwright.sync_api import expect

from services.base import calendar, clock
from tests.browser.steps import fill_in, follow, press, sees
from tests.browser.test_every_page import inspect
from tests.harness.desk import PASSWORD, advance

pytestmark = pytest.mark.engine("sqlite")

DOUBLED = {"amount": "0.02", "currency": {"currencyCode": "USD"}}


def rule(desk):
    return desk.rule_api("getRedemptionRule/1")


def edit(page):
    with page.expect_navigation():
        press(page, "Edit")


def save(page):
    with page.expect_navigation():
        press(page, "Save")


def test_a_lock_is_held_refused_taken_over_and_lapses(desk, visit):
    mia, other = visit(desk, "mia", "/rules/1", expects=[422]), visit(desk, "max", "/rules/1")
    press(mia, "Edit")
    mia.get_by_label("Step").fill("100")
    sees(mia, "500 points = $5.00, then in steps of 100")

    sees(other, "mia has been editing this rule since")
    expect(other.get_by_role("button", name="Edit")).to_have_count(0)
    follow(other, "Take over")
    fill_in(other, "Take over", reason="Pricing error")
    sees(mia, "max has held this rule's lock")
    with mia.expect_navigation():
        press(mia, "Save")
    sees(mia, "so you cannot save")
    expect(mia.get_by_label("Step")).to_have_value("100")

    other.close()
    advance(16 * clock.MINUTE)
    sees(mia, "Nobody else does")
    press(mia, "Save")
    sees(mia, "Rule 1 is saved")
    assert desk.till("1003").reserve(550).error == "Invalid tier amount."


def test_a_scheduled_change_is_proposed_approved_and_then_obeyed(desk, visit):
    desk.configure(approvals={"rule_changes": True}, program={"time_zone": "UTC"})
    clock.stop_at(clock.now() // clock.MINUTE * clock.MINUTE + clock.MINUTE)
    till = desk.till("001001")
    till.spend(500)
    starts = calendar.to_datetime(clock.now() + 10 * clock.MINUTE)

    author = visit(desk, "mia", "/rules/1")
    press(author, "Edit")
    author.get_by_label("Minimum").fill("600")
    author.get_by_label("Starts").fill(starts.strftime("%Y-%m-%d"))
    author.get_by_label("At", exact=True).fill(starts.strftime("%H:%M"))
    sees(author, "1 would be refused")
    press(author, "Propose")
    sees(author, "awaits another manager's approval")

    approver = visit(desk, "max", "/approvals")
    follow(approver, "Review the impact")
    sees(approver, "1 would be refused")
    follow(approver, "Approve")
    fill_in(approver, "Approve")

    advance(10 * clock.MINUTE - 1)
    assert till.reserve(500).status == 200
    advance(1)
    assert till.reserve(500).error == "Invalid tier amount."


def test_a_stale_save_merges_and_takes_one_more_click(desk, visit):
    page = visit(desk, "mia", "/rules/1/edit", expects=[422], width=390)
    page.get_by_label("Minimum").fill("800")
    page.get_by_label("Cap per day").fill("5000")
    desk.edit_rule(1, "max", amountIssued=DOUBLED, maximumRedeemablePointsPerDay=9000)
    page.reload()
    sees(page, "max changed this rule")
    sees(page, "800 points = $16.00")

    save(page)
    sees(page, "Theirs is 9,000. Yours, 5,000")
    assert inspect(page, "merged rule") == []
    press(page, "Keep theirs for Cap per day")
    save(page)

    sees(page, "800 points = $16.00, then in steps of 1, up to 9,000 a day")
    sees(page, "Rule 1 is saved")


def test_typing_is_kept_until_it_is_saved_cancelled_or_discarded(desk, visit):
    page = visit(desk, "mia", "/rules/1", expects=[422, "ERR_INTERNET_DISCONNECTED", "htmx:"])
    minimum, restored = page.get_by_label("Minimum"), page.get_by_text("It is not saved yet")
    edit(page)
    minimum.fill("lots")
    save(page)
    minimum.fill("700")
    page.reload()  # which does not send "lots" again
    expect(minimum).to_have_value("700")
    sees(page, "700 points = $7.00")
    assert inspect(page, "restored rule") == []

    advance(31 * clock.MINUTE)
    page.reload()
    page.get_by_label("Username").fill("mia")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Sign in")
    expect(minimum).to_have_value("700")

    another_tab = page.context.new_page()
    another_tab.goto("/rules/1/edit")
    expect(another_tab.get_by_label("Minimum")).to_have_value("700")
    another_tab.close()

    with page.expect_navigation():
        press(page, "Discard it")
    expect(minimum).to_have_value("500")
    for button, typed in (("Cancel", "800"), ("Save", "900")):
        minimum.fill(typed)
        with page.expect_navigation():
            press(page, button)
        desk.edit_rule(1, "max", minimumRedeemablePoints=600)
        page.goto("/rules/1/edit")
        expect(minimum).to_have_value("600")
        expect(restored).to_be_hidden()


def test_leaving_frees_the_lock_and_a_refresh_does_not(desk, visit):
    advance(0)
    page = visit(desk, "mia", "/rules/1")
    edit(page)

    def lease_becomes(seconds):
        for _ in range(300):
            [(until,)] = desk.sql("SELECT locked_until FROM rules WHERE id = 1")
            if until - clock.now() in range(seconds.start * 1000, seconds.stop * 1000):
                return
            page.wait_for_timeout(50)
        raise AssertionError(f"the lock has {until - clock.now()} ms left")

    page.reload()
    advance(9 * clock.SECOND)
    lease_becomes(range(40, 60))
    expect(page.locator(".htmx-request")).to_have_count(0)
    follow(page, "Members")
    lease_becomes(range(11))
    advance(10 * clock.SECOND)
    assert desk.rule_api("lockRedemptionRule", {"id": 1}, "max").status == 200


def test_a_day_typed_with_no_time_starts_then_and_half_a_day_is_not_sent(desk, visit):
    desk.configure(program={"time_zone": "UTC"})
    page = visit(desk, "mia", "/rules/1/edit", locale="en-US")
    page.get_by_label("Minimum").fill("900")
    starts = page.get_by_label("Starts")
    starts.press_sequentially("0101")
    press(page, "Save")
    expect(starts).to_be_focused()
    starts.blur()
    starts.press_sequentially("01012099")
    save(page)

    sees(page, "is scheduled")
    clock.stop_at(calendar.to_instant(datetime.fromisoformat("2099-01-01T00:00Z")) - 1)
    assert rule(desk)["minimumRedeemablePoints"] == 500
    advance(1)
    assert rule(desk)["minimumRedeemablePoints"] == 900
