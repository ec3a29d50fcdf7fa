"""A rep, with a customer on the line."""

import pytest
from playwright.sync_api import expect

from services.base import clock
from tests.browser.steps import fill_in, follow, press, sees
from tests.browser.test_every_page import inspect
from tests.harness.books import expiring, import_reward, on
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


class Call:
    """Counts each click and each field typed, from the search box on, and checks what is shown."""

    def __init__(self, page, text, name):
        self.page, self.dialog, self.actions = page, page.get_by_role("dialog"), 2
        find(page, text, name)
        page.wait_for_load_state()

    def _counted(self, control):
        self.actions += 1
        return control

    def open(self, name):
        self._counted(self.page.get_by_role("link", name=name, exact=True)).click()

    def type(self, label, text):
        self._counted(self.dialog.get_by_label(label, exact=True)).fill(text)

    def choose(self, label, option):
        self._counted(self.dialog.get_by_label(label)).select_option(label=option)

    def press(self, name):
        self._counted(self.dialog.get_by_role("button", name=name, exact=True)).dblclick()

    def shows(self, text, picture):
        expect(self.dialog).to_contain_text(text)
        assert inspect(self.page, picture) == []

    def settled(self, text):
        sees(self.page, text)
        assert self.actions <= 6


def test_give_my_points_to_my_daughter(desk, visit):
    call = Call(visit(desk, "cy", width=390), "ida", "Ida Berg")
    call.open("Transfer")
    call.type("To", "berg")
    expect(call.dialog).to_contain_text("To Nil Berg")
    call.type("Points", "800")
    call.shows("is left with 2,200 points", "transfer")
    call.press("Give 800 points to Nil Berg")
    call.settled("Transfer to Nil Berg")
    assert desk.balances("1003", "1004") == [2200, 800]


def test_redeem_it_for_me(desk, visit):
    call = Call(visit(desk, "cy"), "pia", "Pia Rossi")
    call.open("Redeem")
    call.choose("Or a catalogue item", "Wool cap, 775 points")
    call.shows("From the household: Pia Rossi 388, Leo Rossi 258, Eva Rossi 129.", "redemption")
    call.press("Redeem 775 points for $7.75")
    call.settled("Balance 2,612")
    assert desk.balances("2001", "2002", "2003") == [2612, 1742, 871]


def test_when_do_my_points_expire(desk, visit):
    on("03-01")
    import_reward(desk, "1004", 800, "02-01", expires_on="2031-03-10")
    call = Call(visit(desk, "mia"), "nil", "Nil Berg")
    sees(call.page, "Use by Mar 10, 2031")
    call.open("Extend Mar 10, 2031")
    call.type("New last day", "2031-06-30")
    call.type("Reason", "In hospital")
    call.shows("Mar 10, 2031 is the last day of 800 points", "extension")
    call.press("Extend")
    call.settled("Use by Jun 30, 2031")
    assert expiring(desk.till("1004")) == [("2031-06-30", 800)]


def test_you_missed_my_receipt(desk, visit):
    desk.till("1002").reward(40, externalReferenceId="R-77")
    call = Call(visit(desk, "cy"), "nil", "Nil Berg")
    call.open("Reward")
    call.type("Points", "45")
    call.type("Receipt number", "r-77")
    call.shows("Reward of 40 points for Tom O'Hara", "receipt that earned")
    call.press("Add 45 points")
    call.settled("Balance 45")
    assert desk.balances("1004") == [45]


def test_my_points_are_missing(desk, visit):
    desk.till("001001").reserve(700)
    page = visit(desk, "cy")
    find(page, "cote renee", "Renée Côté")

    follow(page, "Reward")
    page.get_by_label("Points", exact=True).fill("12,50")
    sees(page, "12,50 is not a number")
    page.get_by_label("Points", exact=True).fill("250")
    expect(page.locator(".sum")).to_contain_text("12,250")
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
    page.get_by_label("To", exact=True).fill("2020-01-01")
    press(page, "Apply")
    sees(page, "Try other dates")
    follow(page, "Any date")
    expect(page.locator(".lines > li")).to_have_count(16)
    follow(page, "Refusals")
    expect(page.locator(".lines > li")).to_have_count(1)
    sees(page, "Asked for 450 points at Grocery (At till). The minimum is 500 points.")


@pytest.mark.parametrize("scripts", [True, False])
def test_an_over_limit_reward_goes_through_approval(desk, visit, scripts):
    rep = visit(desk, "cy", desk.page_of("1004"), java_script_enabled=scripts)
    follow(rep, "Reward")
    sees(rep, "5,000 points left today")
    rep.get_by_label("Points", exact=True).fill("2500")
    if not scripts:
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
