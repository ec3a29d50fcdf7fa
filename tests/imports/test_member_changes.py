"""What a list may change about members who are known already."""

from services.members import households, profiles
from tests.harness.desk import DATA
from tests.imports.files import upload

ORIGINAL = (DATA / "members.csv").read_text(encoding="utf-8")


def places(desk, *cards):
    return [(desk.member(card).household_role, desk.member(card).can_redeem) for card in cards]


def test_an_old_list_leaves_what_staff_did_by_hand(desk, load):
    with desk.context():
        staff = desk.actor("mia")
        households.remove(desk.member("2004").id, staff, "Moved out")
        households.set_privileges(desk.member("2002").id, "SECONDARY", False, staff)
        profiles.edit(desk.member("001001").id, {"email_book": "bank=new@example.com"}, staff)

    loaded = load(desk, "members", ORIGINAL)
    assert loaded.counts == (0, 0, 12, 0) and "left as it is: 3." in loaded.said
    assert places(desk, "2004", "2002") == [(None, False), ("SECONDARY", False)]

    assert load(desk, "members", ORIGINAL, "--update-status").counts == (0, 3, 9, 0)
    assert places(desk, "2004", "2002") == [("SECONDARY", False), ("SECONDARY", True)]
    assert desk.member("001001").email_book == {"bank": "pay@example.com"}


def test_a_list_closes_an_account_as_the_console_does(desk, load):
    till = desk.till("2002")
    till.reserve(3000)
    listed = ORIGINAL.replace("pia@example.com,,,,", "pia@example.com,,,closed,")

    assert load(desk, "members", listed, "--update-status").counts == (0, 1, 11, 0)

    assert places(desk, "2001", "2002") == [(None, False), ("PRIMARY", True)]
    assert (desk.member("2001").status, desk.balances("2001")) == ("closed", [3000])
    assert tuple(till.points()) == (2000, 2000)
    assert load(desk, "members", listed, "--update-status").counts == (0, 0, 12, 0)


def test_a_card_is_one_card_however_it_is_grouped(desk, load):
    listed = "loyalty_id,opening_balance\n5044 1234 9876,5\n5044-1234-9876\u200b,5\n"
    assert load(desk, "members", listed).counts == (1, 0, 1, 0)
    assert load(desk, "members", "loyalty_id,first_name\n504412349876,Al\n").counts == (0, 1, 0, 0)
    assert tuple(desk.till("504412349876").points()) == (5, 5)

    ids = [f"0000000{n}-0000-4000-8000-000000000000" for n in (1, 2)]
    export = f"loyalty_id,account_id\n6011 2222,{ids[0]}\n60112222,{ids[1]}\n"
    assert load(desk, "members", export).counts == (2, 0, 0, 0)
    assert load(desk, "members", export).counts == (0, 0, 2, 0)


def test_an_upload_that_pools_too_many_points_waits(desk):
    desk.configure(staff_limits={"manager": {"per_move": 11_999}})
    joining = "loyalty_id,household\n{},ROSSI\n"
    assert "wait for approval" in upload(desk, joining.format("001001"), "members").text
    assert "wait for approval" not in upload(desk, joining.format("1003"), "members").text
