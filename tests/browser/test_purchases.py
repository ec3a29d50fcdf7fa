"""A rep enters a missed receipt and then a return, in dialogs."""

import pytest

from tests.browser.steps import follow, press, sees
from tests.browser.test_every_page import inspect
from tests.earning.conftest import POINT_A_DOLLAR, give_rules

pytestmark = pytest.mark.engine("sqlite")


def test_a_missed_receipt_and_its_return(desk, visit):
    give_rules(desk, POINT_A_DOLLAR, {"kind": "BONUS", "points": 50, "minimum_spend": "100.00"})
    page = visit(desk, "cy", desk.page_of("1004"), width=390)
    follow(page, "Missed receipt")
    page.get_by_label("Receipt number").fill("R-1001")
    press(page, "More lines")
    page.get_by_label("Sku of line 8").fill("TEA")
    page.get_by_label("Quantity of line 8").fill("2")
    page.get_by_label("Amount of line 8").fill("95.50")
    page.keyboard.press("Enter")
    sees(page, "$4.50 short of the $100.00 minimum")
    faults = inspect(page, "confirming a receipt")
    press(page, "Record the receipt")
    sees(page, "Earned 95 points")

    follow(page, "Enter a return")
    page.get_by_label("TEA").fill("1")
    page.get_by_label("Reason").fill("The box was crushed")
    press(page, "Review")
    sees(page, "No longer earned")
    faults += inspect(page, "confirming a return")
    press(page, "Record the return")
    sees(page, "What it changed")
    faults += inspect(page, "a return")
    follow(page, page.get_by_role("link", name="Purchase of").inner_text())
    sees(page, "Earned 95 points, and keeps 47")
    assert faults + inspect(page, "a receipt") == []
