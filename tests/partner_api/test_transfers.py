import pytest

from services.base.actors import OPERATOR
from services.members import profiles
from tests.harness.books import expiring, import_reward, liability, on, report, rows_of
from tests.harness.desk import all_at_once
from tests.partner_api.test_member_app import replace_card

BARRED = "Based on the user and account status, user is not eligible for redemption."


def test_points_keep_their_dates_and_the_program_owes_the_same(desk, member_app):
    on("03-10")
    desk.configure(expiry={"after_months": 12})
    import_reward(desk, "1004", 300, "01-15", expires_on="2031-06-30")
    import_reward(desk, "1004", 500, "02-20")
    before = [report(desk, name, "2031-03") for name in ("ageing", "issuers", "journal")]
    owed = liability(desk, "2031-03")

    done = (app := member_app("1004")).transfer("2004", 450)
    assert done.body == {"transactionId": done["transactionId"], "pointsBalance": 350}
    assert expiring(app) == [("2032-02-20", 350)]
    other = desk.till("2004")
    assert expiring(other) == [("2031-06-30", 300), ("2032-02-20", 150)]
    assert other.call("GET", "~/balance")["lastActivityDate"] is None
    for till, points in ((app, -450), (other, 450)):
        newest = till.history()[0]
        assert (newest["transactionId"], newest["type"]) == (done["transactionId"], "TRANSFER")
        assert newest["points"] == points
    assert [row["points"] for row in app.recorded("day=2031-03-10")] == [-450]
    assert app.void(done["transactionId"]).error == "Void transaction not allowed"

    assert liability(desk, "2031-03") == owed
    assert [report(desk, name, "2031-03") for name in ("ageing", "issuers", "journal")] == before
    exported = rows_of(desk.run("export", "transactions").stdout)
    assert [
        (row["loyalty_id"], row["points"]) for row in exported if row["type"] == "TRANSFER"
    ] == [
        ("1004", "-450"),
        ("2004", "450"),
    ]
    console = desk.console("cy")
    assert "Transfer" in console.get(desk.page_of("2004")).text
    assert console.get(f"/transactions/{done['transactionId']}").status == 200

    on("07-01")
    desk.run("expire")
    assert desk.balances("1004", "2004") == [350, 150]


@pytest.mark.engine("sqlite")
def test_a_refusal_moves_nothing_and_tells_nothing_of_the_other_member(desk, member_app):
    replace_card(desk, "1003", "damaged", "7003")
    replace_card(desk, "1002", "lost_or_stolen", "7002")
    app = member_app("7003")
    app.reserve(500)
    before = desk.ledger_state()
    for giver, card, points, status, message in (
        (app, "1003", 5, 400, "toLoyaltyId: That card is the member's own."),
        (app, "nobody", 5, 404, "No member has the card nobody."),
        (app, "1002", 2501, 400, "Insufficient Funds."),
        (member_app("2001"), "1002", 3001, 400, "Insufficient Funds."),  # not the household's
        (app, "3002", 5, 400, BARRED),
        (member_app("3002"), "1002", 5, 400, BARRED),
        (member_app("3004"), "1002", 5, 400, "Unable to reserve points for"),
        *((app, "1002", bad, 400, "points must be") for bad in (0, -5, 1.5, True, 10**9 + 1)),
    ):
        refused = giver.transfer(card, points)
        assert (refused.status, refused.error[: len(message)]) == (status, message)
        assert "7002" not in refused.body.get("detail", "")
    assert app.transfer("3002", 5).body == app.transfer("3001", 5).body
    assert "externalReferenceId" in app.transfer("1002", 5, externalReferenceId=None).error
    assert desk.ledger_state() == before
    assert app.transfer("1002", 2500)["pointsBalance"] == 500


def test_a_repeat_gets_the_first_answer_whatever_has_changed(desk, member_app):
    app, once = member_app("1003"), {"externalReferenceId": "T-1"}
    copies = all_at_once(*[lambda: app.transfer("1004", 100, **once)] * 3)
    assert sorted("Idempotent-Replayed" in each.headers for each in copies) == [False, True, True]

    app.reward(7), replace_card(desk, "1004", "damaged", "7004")
    giver_id = desk.member("1003").id
    with desk.context():
        profiles.set_fraud_block(giver_id, True, OPERATOR, "Under review")
    copies.append(app.transfer("7004", 100, externalReferenceId=" T-1\u200b"))
    assert all(each.body == copies[0].body for each in copies)
    for card, points in (("1004", 101), ("1002", 100)):
        assert app.transfer(card, points, **once).body["errorCode"] == "DUPLICATE_REFERENCE"
    assert member_app("1002").transfer("1004", 1, **once)["pointsBalance"] == 599
    assert desk.balances("1003", "1004") == [2907, 101]


@pytest.mark.engine("postgresql")
def test_transfers_that_race_overdraw_nobody(desk, member_app):
    tom, ida = member_app("1002"), member_app("1003")
    answers = all_at_once(*[lambda: tom.transfer("1004", 400)] * 2, lambda: tom.reserve(500))
    assert sorted(each.status for each in answers) == [200, 400, 400]
    before = desk.balances("1002", "1003")
    all_at_once(
        *[
            lambda: tom.transfer("1003", 9)["pointsBalance"],
            lambda: ida.transfer("1002", 9)["pointsBalance"],
        ]
        * 3
    )
    assert desk.balances("1002", "1003") == before


def test_pending_points_stay_and_what_arrives_repays_a_debt(desk, shop, member_app):
    till = shop()
    sale = till.buy("600.00")
    member_app("1004").transfer("1002", 600)
    assert till.give_back(sale)["pointsOwed"] == 600

    member_app("1002").transfer("1004", 1000)
    balance = till.call("GET", "~/balance")
    assert (balance["pointsBalance"], balance["pointsOwed"]) == (400, 0)
    desk.configure(earning={"pending_for": "2d"})
    till.buy("50.00")
    assert member_app("1004").transfer("1002", 401).error == "Insufficient Funds."
