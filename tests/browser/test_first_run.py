"""From an empty instance to a first redemption, with no file and no command but `serve`."""

import re

from playwright.sync_api import expect

from tests.browser.steps import fill_in, follow, press, sees
from tests.browser.test_every_page import inspect
from tests.harness.desk import PASSWORD, Desk
from tests.harness.server import Server
from tests.harness.till import Till, over_http


def test_from_an_empty_instance_to_a_first_redemption(tmp_path, visit):
    with Server({}, "--workers", 1, cwd=tmp_path) as server:
        [link] = re.findall(r"http\S+/welcome\S+", server.log.read_text())
        place = {"locale": "en-GB", "timezone_id": "Europe/Kiev"}  # its old name
        page = visit(None, None, link, url=server.url, width=390, **place)
        faults = inspect(page, "first admin")
        for typed, key in [("nora", "Tab"), (PASSWORD, "Tab"), (PASSWORD, "Enter")]:
            page.keyboard.type(typed)
            page.keyboard.press(key)

        expect(page.get_by_label("Time zone")).to_have_value("Europe/Kyiv")
        expect(page.get_by_label("Locale")).to_have_value("en-GB")
        page.get_by_label("Name", exact=True).fill("Corner Club")
        press(page, "Continue")
        expect(page.get_by_label("Currency")).to_have_value("GBP")
        faults += inspect(page, "starter")
        press(page, "Use it")
        expect(page.get_by_label("Amount spent")).to_have_value("120.00")
        faults += inspect(page, "trial")
        press(page, "Try it")
        sees(page, "Redeemed for £1.00")
        page.wait_for_load_state()
        expect(page.get_by_text("How the trial went")).to_be_in_viewport()
        expect(page.get_by_text("To do")).to_have_count(2)
        assert faults + inspect(page, "outcome of the trial") == []

        follow(page, "Give a till its credentials, as a partner")
        follow(page, "Add a partner")
        page.get_by_label("Name", exact=True).fill("Tills")
        page.get_by_role("group", name="May reward as").get_by_label("Shop").check()
        page.get_by_role("group", name="May redeem as").get_by_label("Shop").check()
        press(page, "Add")
        sees(page, "Copy this now")
        client_id, secret = page.locator(".secret code").all_inner_texts()
        page.goto("/")
        follow(page, "Enrol or import members")
        follow(page, "Enrol a member")
        fill_in(page, "Enrol", first_name="Iris", card="5001")
        members_page = page.url
        page.goto("/")
        expect(page.get_by_text("To do")).to_have_count(0)

        credentials = {"client_id": client_id, "client_secret": secret}
        till = Till.sign_in(over_http(server.url), credentials).serving("5001")
        assert till.buy("250.00", businessUnit="STORES", currency="GBP")["pointsEarned"] == 250
        held = till.reserve(200, businessUnit="STORES", redeemerId="SHOP")
        assert till.redeem(held["reservationToken"], businessUnit="STORES")["transactionId"]
        page.goto(members_page)
        sees(page, "−200")
        assert till.points() == (50, 50)
        page.close()
    Desk({"POINTDESK_INSTANCE": str(tmp_path / "instance")}).run("verify")
