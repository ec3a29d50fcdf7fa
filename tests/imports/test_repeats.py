"""No row is credited twice, whatever changed between two loads; and an undo frees its rows."""

import json

import pytest

from services.members import cards
from tests.harness.books import expiring, on
from tests.imports.files import CODES, REWARD, SAVED


def rewards(more, *rows):
    """Each row is a card, and what follows the codes."""
    lines = (f"{card},{CODES},{rest}\n" for card, rest in rows)
    return f"{REWARD}{more}\n{''.join(lines)}"


def move_to_paris(desk):
    desk.configure(program={"time_zone": "Europe/Paris", "locale": "fr-FR"})


def undo(desk, import_id=None):
    newest = json.loads(desk.run("import", "list").stdout.splitlines()[0])
    answer = desk.run_json("import", "undo", import_id or newest["id"])
    return answer["taken"], answer["given_back"], answer["left"]


def test_a_row_is_known_however_it_is_spelt_and_whatever_the_settings(desk, load):
    rows = [("1004", "10.6,2026-03-04"), ("1004", "20,2026-03-04T15:00Z")]
    load(desk, "rewards", rewards(",date", *rows), "--round", "down")
    move_to_paris(desk)
    with desk.context():
        cards.replace(
            desk.member("1004").id, "1004", "damaged", "5044 1234", desk.actor("cy"), "Bent"
        )

    again = [("50441234", '"10,60",4 mars 2026'), ("1004", "20.0,2026-03-04 10:00 EST")]
    listed = rewards(",Transaction Date", *again).replace(CODES, CODES.lower())
    assert load(desk, "rewards", listed, "--round", "nearest").counts == (0, 0, 2, 0)
    assert desk.balances("1004") == [30]


def test_a_row_is_known_when_a_column_is_read_in_only_one_of_two_loads(desk, load):
    on("03-10")
    listed = rewards(",Date,Slip", ("1004", "5,2031-03-04,A"))
    ways = (["--column", "Date="], [], ["--column", "Slip=reference"])
    for card, order in (("1004", ways), ("2004", ways[::-1])):
        results = [load(desk, "rewards", listed.replace("1004", card), *way) for way in order]
        assert [each.counts[0] for each in results] == [1, 0, 0]
    on("04-10")
    assert load(desk, "rewards", listed.replace("03-04", "04-04")).counts == (1, 0, 0, 0)


def test_rows_that_the_first_release_loaded_stay_known(new_desk, engine, load):
    desk = new_desk(engine)
    desk.run("restore", SAVED / "release-lists.gz")
    move_to_paris(desk)
    twice = [("1004", "100,2026-03-04")] * 2
    ignored = ("1002", "40,2026-03-04,K-1,2040-01-31")
    for listed, *flags in [
        (rewards(",date", *twice, ("1003", "7,2026-03-05 18:30")),),
        (rewards(",Transaction Date,Receipt No,expires_on", ignored),),
        (rewards(",date", ("1002", "40,2026-03-04")),),
        (rewards("", ("2004", "9")), "--batch", "April"),
        (rewards(",date", ("2003", "3,26-03-04")), "--date-order", "ymd"),
    ]:
        assert load(desk, "rewards", listed, *flags).counts[0] == 0, listed
    assert load(desk, "members", "loyalty_id,opening_balance\n'0088,250\n").counts == (0, 0, 1, 0)
    assert load(desk, "rewards", rewards(",date", *twice, twice[0])).counts == (1, 0, 2, 0)

    assert undo(desk, 2) == (207, 0, 0)
    assert desk.balances("1004", "1003", "1002") == [100, 3000, 640]
    desk.run("verify")


def test_an_undo_leaves_what_is_spent_and_a_corrected_list_counts_it(desk, load):
    load(desk, "rewards", rewards(",reference", ("1004", "2000,A"), ("1003", "-300,B")))
    till = desk.till("1004")
    till.spend(600), till.reserve(500)

    assert undo(desk) == undo(desk) == (900, 300, 1100)
    assert desk.balances("1004", "1003") == [500, 3000]

    corrected = rewards(",reference", ("1004", "1500,A"), ("1004", "7,C"), ("1003", "-30,B"))
    assert load(desk, "rewards", corrected).counts == (3, 0, 0, 0)
    assert load(desk, "rewards", corrected).counts == (0, 0, 3, 0)
    assert desk.balances("1004", "1003") == [907, 2970]

    undo(desk, 3)
    assert load(desk, "rewards", rewards(",reference", ("1004", "1000,A"))).counts == (0, 0, 1, 0)
    other = load(desk, "rewards", rewards(",reference", ("1004", "5000,A")), rejects=True)
    assert "was for 1,000 points" in other.said and desk.balances("1004") == [500]


def test_a_corrected_row_with_no_reference_counts_what_was_left_too(desk, load):
    on("03-10")
    load(desk, "rewards", rewards(",date", ("1004", "9000,2031-03-04")))
    desk.till("1004").spend(600)
    assert undo(desk) == (8400, 0, 600)

    on("03-20")
    corrected = rewards(",date", ("1004", "50,2031-03-15"), ("1004", "900,2031-03-04"))
    load(desk, "rewards", corrected)
    assert load(desk, "rewards", corrected).counts == (0, 0, 2, 0)
    assert desk.balances("1004") == [350]


def test_undoing_a_member_list_frees_its_opening_balances(desk, load):
    on("03-10")
    load(desk, "members", "loyalty_id,opening_balance\n8,9000\n9,700\n")
    desk.till("8").spend(600)
    assert undo(desk) == (9100, 0, 600)

    corrected = "loyalty_id,opening_balance,expires_on\n8,900,2031-12-31\n9,70,\n"
    assert load(desk, "members", corrected).counts == (0, 2, 0, 0)
    assert load(desk, "members", corrected).counts == (0, 0, 2, 0)
    assert (expiring(desk.till("8")), desk.balances("9")) == ([("2031-12-31", 300)], [70])
    assert desk.audited("import.undone") == ["command line"]


@pytest.mark.engine("sqlite")
def test_an_unknown_import_cannot_be_undone(desk):
    for number in (99, 10**30):
        assert "There is no import" in desk.run("import", "undo", number, fails=True).stderr
