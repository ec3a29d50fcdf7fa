"""What the earning-rule editor and the tier settings do as someone types."""

import pytest
from playwright.sync_api import expect

from tests.browser.steps import follow, press, sees
from tests.earning.conftest import POINT_A_DOLLAR, give_rules

pytestmark = pytest.mark.engine("sqlite")


def test_a_rule_is_worded_tried_and_costed_and_its_typing_outlives_a_reload(desk, visit):
    give_rules(desk, POINT_A_DOLLAR)
    desk.till("1004").buy("120.00")
    page = visit(desk, "mia", "/earning-rules/new")
    follow(page, "Happy hour")
    expect(page.locator("#points")).to_be_hidden()
    page.get_by_label("Only during").fill("")
    page.get_by_label("Multiplier").fill("3")
    page.get_by_label("Grocery", exact=True).check()
    sees(page, "3 times the base points, at Grocery")
    sees(page, "120 → 360")

    page.reload()
    sees(page, "It is not saved yet")
    expect(page.get_by_label("Grocery", exact=True)).to_be_checked()
    expect(page.get_by_label("Fuel", exact=True)).not_to_be_checked()
    press(page, "Add a line")
    page.get_by_label("Amount of line 3").fill("10")
    page.keyboard.press("Enter")
    sees(page, "It earns 180 points")

    press(page, "Save")
    sees(page, "Earning rule 2 is saved")
    assert desk.rule_api("getEarningRule/2")["businessUnits"] == ["GROCERY"]


def test_ticks_that_both_changed_can_be_left_as_theirs(desk, visit):
    give_rules(desk, POINT_A_DOLLAR)
    page = visit(desk, "mia", "/earning-rules/1/edit", expects=[422])
    page.get_by_label("Monday").check()
    theirs = desk.rule_api("getEarningRule/1").body | {"days": ["SAT", "SUN"]}
    desk.rule_api("updateEarningRule", theirs, "max")
    press(page, "Save")
    press(page, "Keep theirs for Only on")
    sees(page, "on Saturdays and Sundays")
    expect(page.get_by_label("Monday")).not_to_be_checked()


def test_members_are_counted_as_a_threshold_is_typed(desk, visit):
    give_rules(desk, POINT_A_DOLLAR)
    desk.till("1004").buy("120.00")
    page = visit(desk, "mia", "/program/tiering")
    page.get_by_label("Sapphire").fill("lots")
    sees(page, "lots is not a number")
    page.get_by_label("Sapphire").fill("100")
    sees(page, "1 member would change tier")
