"""“I have two accounts.”"""

import pytest

from tests.browser.steps import follow, press, sees
from tests.browser.test_every_page import inspect
from tests.harness.books import load
from tests.merging.test_console import ALIKE

pytestmark = pytest.mark.engine("sqlite")


def test_i_have_two_accounts_is_settled_in_six_actions(desk, visit):
    page = visit(desk, "cy")
    page.get_by_role("combobox").first.fill("ida berg")
    page.get_by_role("option", name="Ida Berg").click()
    page.get_by_text("More", exact=True).click()
    follow(page, "Merge with another account")
    page.get_by_label("The other account").fill("1002")
    sees(page, "3,600")
    press(page, "Merge the accounts")

    sees(page, "The accounts are merged")
    assert desk.till("1002").points() == (3600, 3600)


@pytest.mark.parametrize("width", [1280, 390])
def test_the_way_from_a_likely_duplicate_to_a_merge_is_accessible(desk, visit, width):
    load(desk, "members", ALIKE)
    desk.till("001001").reserve(700)
    page = visit(desk, "mia", "/members/duplicates?by=name", expects=[422], width=width)
    faults = inspect(page, "duplicates")
    follow(page, "Compare cards 001001 and 7002")
    sees(page, "Afterwards")
    faults += inspect(page, "merge preview")
    page.goto("/members/new")
    page.get_by_label("Phone").fill("416 555 0112")
    press(page, "Enrol")
    sees(page, "may be a member already")
    assert faults + inspect(page, "enrolment warning") == []
