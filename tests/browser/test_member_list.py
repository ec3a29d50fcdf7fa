import pytest
from playwright.sync_api import expect

from services.members import listing
from tests.browser.steps import fill_in, follow, press, sees
from tests.browser.test_every_page import inspect
from tests.desk.steps import work


@pytest.mark.engine("sqlite")
def test_a_manager_filters_counts_and_rewards_a_list_and_undoes_that(desk, visit, monkeypatch):
    monkeypatch.setattr(listing, "PAGE", 3)
    monkeypatch.setattr(listing, "STRETCH", 5)
    page = visit(desk, "mia", "/members", width=390)
    follow(page, "Member list")
    page.get_by_label("Sort by").select_option("Most points")
    expect(page.locator("tbody tr").first).to_contain_text("Renée")
    page.get_by_label("Balance from").fill("5000")
    page.keyboard.press("Enter")
    page.wait_for_url("**min_balance=5000**")
    page.reload()
    follow(page, "Count these members")
    sees(page, "4 members, with 27,000 points")
    assert inspect(page, "member list") == []
    follow(page, "Next page")
    sees(page, "Fay Wong")

    follow(page, "Reward these members")
    fill_in(page, "Preview", name="Our best members", points="100")
    work(desk)
    sees(page, "The account is suspended.")
    with page.expect_navigation():
        press(page, "Reward 3 members")
    work(desk)
    sees(page, "Who got it")
    assert desk.balances("001001", "3002", "3004") == [12100, 5000, 5100]

    follow(page, "Undo")
    fill_in(page, "Undo the group reward", reason="Too soon")
    work(desk)
    sees(page, "took back 300 points")
