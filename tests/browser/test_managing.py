"""Managers and admins at work."""

import csv

import pytest
from playwright.sync_api import expect

from services.base import clock
from tests.browser.steps import fill_in, follow, press, sees
from tests.harness.desk import PASSWORD, advance
from tests.harness.till import Till

pytestmark = pytest.mark.engine("sqlite")


def test_a_program_is_set_up_from_an_empty_instance(engine, new_desk, visit):
    desk = new_desk(engine)
    desk.run("init")
    desk.run("user", "add", "ada", "--role", "admin", "--password-stdin", stdin=PASSWORD)
    page = visit(desk, "ada")

    def add(label, **fields):
        follow(page, label)
        fill_in(page, "Add", **fields)

    def next_step(text):
        follow(page, "Dashboard")
        page.get_by_role("link", name=text).click()

    next_step("Add a business unit")
    add("Add business unit", name="GROCERY", merchant_id="1")
    next_step("Add an issuer")
    add("Add issuer", id="SHOP")
    add("Add reward code", id="PURCHASE", message="Thanks")
    next_step("Add a redeemer")
    add("Add redeemer", id="STORES", business_units=True)
    add("Add redemption", id="AT_TILL")
    sees(page, "no active DEFAULT rule covers it")
    next_step("Add a rule")
    follow(page, "Add a rule")
    page.get_by_label("Points", exact=True).fill("100")
    page.get_by_label("Are worth").fill("1.00")
    press(page, "Save")
    follow(page, "Members")
    follow(page, "Enrol a member")
    fill_in(page, "Enrol", first_name="Al", card="1")
    next_step("Give a till")
    follow(page, "Add a partner")
    page.get_by_label("Name").fill("Tills")
    page.get_by_label("Shop").check()
    page.get_by_label("Stores").check()
    press(page, "Add")
    sees(page, "not shown again")

    client_id, secret = page.locator(".secret code").all_inner_texts()
    till = Till.sign_in(desk.send, {"client_id": client_id, "client_secret": secret}).serving("1")
    till.reward(700)
    till.spend(500)
    page.goto("/")
    sees(page, "$2.00")
    expect(page.locator(".chart canvas")).to_have_count(2)
    expect(page.get_by_text("Before a till can earn and spend")).to_have_count(0)


def test_expiry_is_confirmed_once_its_cost_has_loaded(desk, visit):
    advance(70 * clock.DAY)
    page = visit(desk, "mia", "/program")
    follow(page, "Edit expiry")
    page.get_by_label("Months until points expire").fill("2")
    press(page, "Save")
    sees(page, "37,500 points would expire now")
    fill_in(page, "Save", confirm=True)
    assert desk.run_json("expire")["points"] == 37500


def test_a_list_goes_from_upload_to_its_rejects_file(desk, visit, tmp_path):
    listed = tmp_path / "March.csv"
    listed.write_text(
        "Loyalty ID;Business Unit;Issuer ID;Reward ID;Points;Date\n"
        "1004;GROCERY;SHOP;PURCHASE;1 500;03/04/2026\n"
        "001001;GROCERY;SHOP;PURCHASE;12,50;03/04/2026\n",
        encoding="utf-16",
    )
    with desk.serve() as server:
        page = visit(desk, "ada", "/imports", url=server.url)
        follow(page, "Import a list")
        page.get_by_label("Rewards").check()
        page.get_by_label("File").set_input_files(listed)
        press(page, "Upload and preview")
        sees(page, "03/04/2026 on line 2 is ambiguous")
        press(page, "Day first: 03/04 is 3 April")
        sees(page, "Apr 3, 2026")
        assert desk.balances("1004") == [0]

        press(page, "Import 1 row")
        expect(page.locator(".heading")).to_contain_text("Done")
        with page.expect_download() as download:
            follow(page, "Rejected rows")
        rows = list(csv.reader(download.value.path().read_text("utf-8-sig").splitlines()))

    assert rows[1] == [
        *("001001", "GROCERY", "SHOP", "PURCHASE", "12,50", "03/04/2026"),
        *("3", "The points must be a whole number, and 12,50 is not."),
    ]
    assert desk.balances("1004", "001001") == [1500, 12000]
