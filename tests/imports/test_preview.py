"""The console's preview: its choices, its limits, and undoing from its page."""

import shlex

import pytest

from tests.harness.books import on, report
from tests.imports.files import REWARD, book_of, press, saved, upload, work

pytestmark = pytest.mark.engine("sqlite")

THEIRS = "Card,Balance,Points Balance,Status,Level\n81,12.00,1200.5,On,Gold\n82,0.85,85,Off,Gold\n"


def goodwill(*points):
    return f"{REWARD}\n" + "".join(f"1004,GROCERY,SHOP,GOODWILL,{each}\n" for each in points)


def test_choices_are_made_in_the_preview_remembered_and_shown_as_a_command(desk, tmp_path):
    page = upload(desk, THEIRS, "members")
    assert "could be Points Balance or Balance" in page.text and "1200.5 · 85" in page.text
    page = press(desk, page, "Check again", column_1="-", column_2="opening_balance", round="down")
    assert "need translating: On, Off" in page.text
    page = press(desk, page, "Check again", value_0="active", value_1="suspended", value_2="TIER1")
    assert "2 members and 1,285 points" in page.text

    (path := tmp_path / "list.csv").write_text(THEIRS)
    [_, *command] = shlex.split(page.texts("#same-command")[0].replace("list.csv", str(path)))
    assert "2 members and 1,285 points" in desk.run(*command, "--dry-run").stderr
    assert "2 members and 1,285 points" in press(desk, page, "Import 2 rows").text
    member = desk.member("82")
    assert (member.balance, member.status, member.tier) == (85, "suspended", "TIER1")

    later = upload(desk, THEIRS.replace("\n8", "\n9"), "members", user="max")
    assert "remembered from import 2" in later.text and "Import 2 rows" in later.text


def test_a_sheet_and_every_rows_codes_are_chosen_in_the_preview(desk):
    sheets = {name: [["Card", "Points"], [1004, n]] for n, name in enumerate(("May", "June"), 1)}
    stale = page = upload(desk, saved(book_of(**sheets)))
    page = press(desk, page, "Check again", sheet="June")
    assert "Choose again" in stale.submit("Check again", sheet="May").text
    codes = {"set_business_unit": "GROCERY", "set_issuer_id": "SHOP", "set_reward_id": "GOODWILL"}
    press(desk, press(desk, page, "Check again", **codes), "Import 1 row")
    assert desk.balances("1004") == [2]


def test_staff_lists_are_manual_rewards_and_a_partners_codes_wait(desk):
    on("03-10")
    press(desk, upload(desk, goodwill(450)), "Import 1 row")
    [row] = [each for each in report(desk, "manual-rewards", "2031-03") if "mia" in each.values()]
    assert "450" in row.values()

    welcome = goodwill(800).replace("GOODWILL", "WELCOME")
    assert "awaits approval" in press(desk, upload(desk, welcome), "Send for approval").text
    assert desk.balances("1004") == [450]
    press(desk, upload(desk, welcome, user="ada"), "Import 1 row")
    assert desk.balances("1004") == [1250]


def test_an_undo_from_the_page_keeps_to_staff_limits(desk):
    path = press(desk, upload(desk, goodwill(30_000), user="ada"), "Import 1 row").path
    desk.till("1004").spend(600)

    manager = desk.console("mia")
    asked = manager.get(f"{path}/undo").submit("Send for approval", reason="Wrong file")
    work(desk)
    assert "awaits approval" in asked.text and desk.balances("1004") == [29_400]

    desk.console("ada").get("/approvals").submit("Approve")
    work(desk)
    assert "took back 29,400 points. It left 600" in manager.get(path).text
    assert desk.balances("1004") == [0]


def test_undoing_ones_own_import_gives_the_days_budget_back(desk):
    listed = goodwill(20_000, 20_000)
    page = press(desk, upload(desk, listed), "Import 2 rows")
    page.console.get(f"{page.path}/undo").submit("Undo the import", reason="Too soon")
    work(desk)
    assert desk.balances("1004") == [0]
    press(desk, upload(desk, listed), "Import 2 rows")
    assert desk.balances("1004") == [40_000]
