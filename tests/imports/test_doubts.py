"""What changes a row's meaning is read or refused, and nobody's points are given twice."""

import pytest

from tests.harness.books import expiring, on
from tests.imports.files import CODES, REWARD, exported, upload

pytestmark = pytest.mark.engine("sqlite")

SET = ["--set=business_unit=GROCERY", "--set=issuer_id=SHOP", "--set=reward_id=PURCHASE"]


def test_a_privilege_alone_counts_against_per_move(desk):
    listed = "loyalty_id,can_redeem\n2003,yes\n"
    for limit, waits in ((4999, True), (5000, False)):
        desk.configure(staff_limits={"manager": {"per_move": limit}})
        assert ("wait for approval" in upload(desk, listed, "members").text) == waits
    role = upload(desk, "loyalty_id,household_role\n2003,PRIMARY\n", "members")
    assert "name the household too" in role.text


def test_a_doubtful_column_stops_a_members_list(desk, load):
    for listed, way_out in {
        "Card,Balance ($)\n7,12.00": "'Balance ($)=opening_balance'",
        "Card,Total Points €\n7,12": "'Total Points €=opening_balance'",
        "Card,Points,Lapses after\n7,5,2040-01-31": "'Lapses after=expires_on'",
        "Card,Points,Expiring Points,Expiry Date\n7,50,5,2040-01-31": "'Expiry Date='",
        "Card,Points,Active\n6,5,Yes\n7,5,No": "status:No=suspended",
        "Card,Points,Blocked\n7,5,Yes": "'Blocked=fraud_block'",
    }.items():
        loaded = load(desk, "members", listed, rejects=True)
        assert loaded.counts is None and way_out in loaded.said
    harmless = "Card,Points,Active,Estado,Card Expiry\n7,5,Yes,Jalisco,2040-01-31"
    assert load(desk, "members", harmless).counts == (1, 0, 0, 0)


def test_a_last_day_a_status_and_a_reversed_name_are_read(desk, load):
    on("03-10")
    load(desk, "members", 'Card,Name,Points,Points valid through\n7,"Smith, John",5,2031-12-31')
    load(desk, "members", 'Card,Name,Estado\n8,"Al Day, Jr.",Suspendido')
    assert expiring(desk.till("7")) == [("2031-12-31", 5)]
    assert (desk.member("7").first_name, desk.member("7").last_name) == ("John", "Smith")
    assert (desk.member("8").first_name, desk.member("8").status) == ("Al", "suspended")


def test_a_mark_gives_a_rows_direction(desk, load):
    for listed in ("Card,Points,+/-\n1004,15,-", "Karte;Punkte;S/H\n1004;6;S"):
        assert load(desk, "rewards", listed, *SET, rejects=True).counts == (0, 0, 0, 1)
    both = load(desk, "rewards", "Karte;Punkte;Kz\n1004;6;S\n1004;7;H", *SET, rejects=True)
    assert both.counts == (1, 0, 0, 1)
    assert "'Kz=type'" in load(desk, "rewards", "Card,Points,Kz\n1004,6,D", *SET, rejects=True).said
    load(desk, "rewards", "Card,Points,Till,Type\n1004,20,-,S", *SET)
    assert desk.balances("1004") == [27]


def test_a_row_is_known_in_another_date_order(desk, load):
    def created(points, day, order):
        listed = f"{REWARD},date\n1004,{CODES},{points},{day}/2026\n"
        return load(desk, "rewards", listed, "--date-order", order).counts[0]

    on("03-10")
    assert [created(21, "03/04", order) for order in ("dmy", "mdy")] == [1, 0]
    assert [created(5, day, "mdy") for day in ("03/04", "04/03")] == [1, 1]


def test_a_time_is_read_beside_its_date(desk, load):
    listed = f"{REWARD},Date,Time\n1004,{CODES},21,2026-03-04,2:30 PM\n"
    load(desk, "rewards", listed)
    assert load(desk, "rewards", listed, "--column", "Time=").counts == (0, 0, 1, 0)
    [date] = [row["date"] for row in exported(desk, "transactions") if row["points"] == "21"]
    assert "14:30" in date


def test_the_same_file_does_not_make_its_members_again(desk, load):
    listed = "Phone,Points\n2015550161,40\n"
    load(desk, "members", listed)
    desk.configure(program={"locale": "de-DE"})
    again = load(desk, "members", listed)
    assert again.counts == (0, 0, 1, 0) and "this very file" in again.said

    listed = "Email,Points\nold@example.com,40\n"
    load(desk, "members", listed)
    [card] = [row["loyalty_id"] for row in exported(desk) if row["email"] == "old@example.com"]
    load(desk, "members", f"loyalty_id,email\n{card},new@example.com\n")
    assert load(desk, "members", listed).counts == (0, 0, 1, 0)


def test_a_member_is_not_opened_again_under_another_identifier(desk, load):
    for first, second in {
        "Customer ID,Name,Points\n9002,E F,500": "loyalty_id,Name,Points\n9002,E F,500",
        "Card,Name,Points\n9003,G H,500": "Customer ID,Name,Points\n9003,G H,500",
        "Phone,Points\n2015550161,40": "Phone,Points,Email\n2015550161,40,a@example.com",
    }.items():
        load(desk, "members", first)
        assert "has had an opening balance" in load(desk, "members", second, rejects=True).said
    assert "also identifies" in load(desk, "members", "Customer ID,Points\n1003,5").said
    family = load(desk, "members", "Card,Name,Phone,Points\n7,Bo Berg,+14165550113,5")
    assert family.counts == (1, 0, 0, 0) and "Warning" not in family.said


def test_entries_that_were_undone_do_not_cost_an_opening_balance(desk, load):
    load(desk, "rewards", f"{REWARD}\n1004,{CODES},21\n2004,{CODES},21\n")
    desk.run("import", "undo", 2)
    load(desk, "rewards", f"{REWARD}\n2004,{CODES},3\n")
    for _ in range(2):
        load(desk, "members", "loyalty_id,opening_balance\n1004,500\n2004,500\n")
        assert desk.balances("1004", "2004") == [500, 3]
