"""A rep, with a customer on the line."""

import pytest
from playwright.sync_api import expect

from services.base import clock
from tests.browser.steps import fill_in, follow, press, sees
from tests.harness.desk import PASSWORD, advance

pytestmark = pytest.mark.engine("sqlite")


def find(page, text, name):
    page.get_by_role("combobox").first.fill(text)
    page.get_by_role("option", name=name).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def tab_to(page, locator):
    for _ in range(40):
        page.keyboard.press("Tab")
        if locator.evaluate("element => element === document.activeElement"):
            return
    pytest.fail("the keyboard cannot reach it")


def test_my_points_are_missing(desk, visit):
    desk.till("001001").reserve(700)
    page = visit(desk, "cy")
    find(page, "cote renee", "Renée Côté")

    follow(page, "Reward")
    page.get_by_label("Points", exact=True).fill("12,50")
    sees(page, "12,50 is not a number")
    page.get_by_label("Points", exact=True).fill("250")
    sees(page, "from 12,000 to 12,250")
    press(page, "Review")
    page.get_by_role("button", name="Add 250 points").dblclick()
    sees(page, "Balance 12,250")
    page.reload()

    follow(page, "700 points")
    sees(page, "$7.00")
    follow(page, "Release")
    fill_in(page, "Release", reason="The till froze")
    assert desk.till("001001").points() == (12250, 12250)


def test_my_card_was_stolen_by_keyboard_alone(desk, visit):
    page = visit(desk, "cy", "/reservations")
    page.keyboard.press("/")
    page.keyboard.type("berg")
    expect(page.locator("#suggestions a")).to_have_count(2)
    for key in ("ArrowDown", "ArrowDown", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_have_text("Ida Berg")
    page.wait_for_load_state()

    tab_to(page, page.get_by_role("link", name="Replace card"))
    page.keyboard.press("Enter")
    expect(page.get_by_label("The old card is")).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.type("9003")
    page.keyboard.press("Tab")
    page.keyboard.type("Wallet stolen")
    page.keyboard.press("Control+Enter")

    sees(page, "The new card is 9003")
    assert [desk.till(card).reserve(500).status for card in ("1003", "9003")] == [400, 200]


def test_why_was_i_refused(desk, visit):
    till = desk.till("1002")
    till.reserve(450)
    advance(1000)
    for _ in range(21):
        till.reward(1)
    page = visit(desk, "cy")
    find(page, "416-555-0112", "Tom O'Hara")

    follow(page, "Show older")
    expect(page.locator(".lines > li")).to_have_count(23)
    follow(page, "Refusals")
    expect(page.locator(".lines > li")).to_have_count(1)
    sees(page, "Asked for 450 points as AT_TILL at GROCERY. The minimum is 500 points.")


@pytest.mark.parametrize("scripts", [True, False])
def test_an_over_limit_reward_goes_through_approval(desk, visit, scripts):
    rep = visit(desk, "cy", desk.page_of("1004"), java_script_enabled=scripts)
    follow(rep, "Reward")
    sees(rep, "5,000 points left today")
    rep.get_by_label("Points", exact=True).fill("2500")
    press(rep, "Review")
    press(rep, "Send for approval")
    sees(rep, "awaits approval")
    assert desk.balances("1004") == [0]

    manager = visit(desk, "mia", "/approvals", java_script_enabled=scripts)
    press(manager, "Approve")
    sees(manager, "Nothing is waiting")
    assert desk.balances("1004") == [2500]


def test_a_lapsed_login_leads_to_sign_in_and_keeps_the_typing(desk, visit):
    page = visit(desk, "cy", desk.page_of("1002"))
    follow(page, "Add note")
    page.get_by_role("textbox", name="Note").fill("Half a thought")
    advance(31 * clock.MINUTE)
    press(page, "Add note")

    page.get_by_label("Username").fill("cy")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Sign in")
    sees(page, "Tom O'Hara")
    follow(page, "Add note")
    expect(page.get_by_role("textbox", name="Note")).to_have_value("Half a thought")


def test_a_server_or_network_error_shows_a_message(desk, visit):
    page = visit(
        desk, "cy", desk.page_of("1002"), expects=[503, "ERR_INTERNET_DISCONNECTED", "htmx:"]
    )
    follow(page, "Add note")
    page.get_by_role("textbox", name="Note").fill("Kept")

    desk.sql("ALTER TABLE activities RENAME TO away")
    press(page, "Add note")
    expect(page.get_by_role("alert")).to_contain_text("database is unavailable")
    desk.sql("ALTER TABLE away RENAME TO activities")
    page.context.set_offline(True)
    press(page, "Add note")
    expect(page.get_by_role("alert")).to_contain_text("could not be reached")

    page.context.set_offline(False)
    press(page, "Add note")
    expect(page.locator(".lines")).to_contain_text("Kept")
