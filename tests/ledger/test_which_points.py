"""Which points a debit, a hold and an undo move. Points last one month here."""

from datetime import date, timedelta
from itertools import groupby
from random import Random

import pytest

from models.ledger import TransactionType
from services.base.actors import OPERATOR
from services.base.database.transactions import transactional
from services.desk import closing
from services.ledger import accounts
from services.ledger.journal import Journal
from services.program.current import current_program
from tests.harness.books import expiring, import_reward, liability, load_rewards, on, report

CARD = "1004"


@pytest.fixture
def till(desk):
    desk.configure(expiry={"after_months": 1})
    return lambda day, card=CARD: (on(day), desk.till(card))[1]


def left_on(desk, day, time="12:00"):
    on(day, time)
    desk.run("expire")
    return desk.balances(CARD)[0]


def close_account(desk, card, *, write_off=False):
    with desk.context():
        closing.close(desk.member(card).id, OPERATOR, "Asked", write_off=write_off)


def test_points_last_through_the_whole_of_their_last_day(desk, till):
    till("03-03").reward(120)
    assert expiring(desk.till(CARD)) == [("2031-04-03", 120)]
    assert left_on(desk, "04-03", "23:59") == 120
    assert left_on(desk, "04-04", "00:00") == 0


def test_a_refund_takes_its_own_receipts_points(desk, till):
    till("03-03").reward(650)
    till("03-30").reward(650, externalReferenceId="R-1")
    till("03-30").reward(-650, externalReferenceId="R-1")
    assert left_on(desk, "04-04") == 0


@pytest.mark.parametrize("fresh", [400, 0])
def test_expired_points_are_not_taken_again_nor_billed(desk, till, fresh):
    old = till("03-03").reward(250)["transactionId"]
    if fresh:
        till("03-30").reward(fresh)
    left_on(desk, "04-04")

    assert till("04-04").void(old).status == 200
    assert desk.balances(CARD) == [fresh]
    assert desk.till(CARD).void(old).error == "Original transaction was already voided"
    [shop] = report(desk, "issuers", "2031-04")
    assert (shop["Voided"], shop["Net points"]) == ("-250", "-250")
    assert liability(desk, "2031-04")["Voids"] == "0"


def test_an_undo_counts_unspent_points_then_expired_then_spent(desk, till):
    till("03-03").reward(1000, externalReferenceId="R-1")
    till("03-04").spend(600)
    till("03-30").reward(900)
    assert left_on(desk, "04-04") == 900

    refund = till("04-05").reward(-500, externalReferenceId="R-1")
    assert desk.balances(CARD) == [800]  # 400 had expired, and 100 were spent
    assert desk.till(CARD).reward(-500, externalReferenceId="R-1").body == refund.body
    desk.till(CARD).void(refund["transactionId"])
    assert expiring(desk.till(CARD)) == [("2031-04-30", 900)]
    assert report(desk, "issuers", "2031-04")[0]["Net points"] == "0"


def test_voiding_a_partly_refunded_reward_takes_only_the_rest(desk, till):
    till("03-02").reward(100)
    reward = till("03-03").reward(700, externalReferenceId="R-1")["transactionId"]
    desk.till(CARD).reward(-200, externalReferenceId="R-1")
    desk.till(CARD).void(reward)
    assert expiring(desk.till(CARD)) == [("2031-04-02", 100)]


def test_a_backdated_reward_does_not_change_what_was_spent(desk, till):
    till("03-20").reward(550), desk.till(CARD).spend(550)
    import_reward(desk, CARD, 450, "03-02")
    assert left_on(desk, "04-04") == 0


def test_points_that_made_up_for_spent_ones_come_back_first(desk, till):
    old = till("03-03").reward(800)["transactionId"]
    spent = desk.till(CARD).spend(800)
    middle = till("03-15").reward(800)["transactionId"]
    till("03-30").reward(1100)
    for each in (old, middle, spent):  # the middle one stands in, and is then undone itself
        assert desk.till(CARD).void(each).status == 200
    assert expiring(desk.till(CARD)) == [("2031-04-30", 1100)]


def test_a_hold_keeps_its_own_points_from_debits_and_from_expiry(desk, till):
    till("03-03").reward(750)
    till("03-30").reward(900)
    token = desk.till(CARD).reserve(750)["reservationToken"]
    desk.till(CARD).spend(900)
    assert left_on(desk, "04-04") == 750
    assert expiring(desk.till(CARD)) == [("2031-04-03", 750)]
    desk.till(CARD).cancel(token)
    assert left_on(desk, "04-04") == 0


def test_a_debit_takes_what_falls_due_soonest_however_many_lots_it_must_read(desk, till):
    for day in range(1, 21):
        till(f"03-{day:02}").reward(50)
    import_reward(desk, CARD, 30, "03-20", expires_on="2031-03-25")
    import_reward(desk, CARD, 7, "02-01", expires_on="2035-01-01")
    assert len(expiring(desk.till(CARD))) == 12

    desk.till(CARD).spend(945)
    assert expiring(desk.till(CARD)) == [("2031-04-19", 35), ("2031-04-20", 50), ("2035-01-01", 7)]


def import_rewards(desk, card, dates):
    """Of 100 points each, from pairs of the day earned and the last day."""
    load_rewards(desk, [(card, 100, day, f"R-{day}", last_day) for day, last_day in dates])


def unspent(desk):
    """The day earned and the last day of each lot that has points, in order."""
    theirs = f"FROM lots WHERE member_id = {desk.member(CARD).id} AND remaining > 0"
    return sorted(map(tuple, desk.sql(f"SELECT earned_on, coalesce(last_day, '') {theirs}")))


def day_of_2031(number):
    return (date(2031, 1, 1) + timedelta(days=number)).isoformat()


@pytest.mark.parametrize("seed", [1, 2])
def test_many_lots_of_every_kind_go_in_the_order_that_they_fall_due(desk, till, seed):
    desk.configure(expiry={"after_months": 12})
    on("12-31")
    pick = Random(seed)
    earned = [day_of_2031(n) for n in pick.sample(range(360), 290)]
    own = [(day, day_of_2031(pick.randrange(365, 420))) for day in earned[:230]]
    plain, given = ([(day, "") for day in part] for part in (earned[230:260], earned[260:]))
    import_rewards(desk, CARD, own + plain)
    desk.till("1003").reward(-desk.balances("1003")[0])
    import_rewards(desk, "1003", given)
    desk.partners["app"] = desk.run_json("partner", "add", "app", "--manage-members")
    assert desk.till("1003", "app").transfer(CARD, 3000).status == 200

    def due(dates):
        return dates[1] or f"2032{dates[0][4:]}"

    left = sorted(own + plain + given, key=lambda dates: (due(dates), dates[0]))
    for lots in (5, 9, 20, 215, 30):
        assert desk.till(CARD).reward(-100 * lots).status == 200
        left = left[lots:]
        assert unspent(desk) == sorted(left)
        soonest = [(day, 100 * len(list(lots))) for day, lots in groupby(map(due, left))]
        assert expiring(desk.till(CARD)) == soonest[:12]


def test_lots_that_inactivity_ends_together_go_oldest_first_whatever_their_own_days(desk, till):
    desk.configure(expiry={"inactive_months": 3})
    on("02-01")
    dates = [(day_of_2031(n), day_of_2031(900 - n)) for n in range(20)]
    import_rewards(desk, CARD, dates)

    desk.till(CARD).spend(500)
    assert unspent(desk) == dates[5:]
    assert expiring(desk.till(CARD)) == [("2031-05-01", 1500)]


def test_after_a_lapse_the_lots_that_it_caught_go_first(desk, till):
    desk.configure(expiry={"inactive_months": 3})
    on("01-20")
    import_rewards(desk, CARD, caught := [(day_of_2031(n), "2035-01-01") for n in range(5)])
    on("06-30")
    later = [(day_of_2031(150 + n), day_of_2031(200 + n)) for n in range(12)]
    import_rewards(desk, CARD, later)
    assert unspent(desk) == caught + later

    desk.till(CARD).spend(500)
    assert unspent(desk) == later


def test_a_closed_contributors_points_go_to_the_owner_with_their_dates(desk, till):
    till("03-03", "2004").reward(800)
    desk.sql("UPDATE members SET fraud_block = true WHERE loyalty_id IN ('2002', '2003')")
    spent = till("03-20", "2001").spend(950)  # 750 of the primary's 3,000, and 200 of these 800
    close_account(desk, "2004")

    assert desk.till("2001").void(spent).status == 200
    assert desk.balances("2001", "2004") == [3200, 600]
    assert expiring(desk.till("2001"))[1:] == [("2031-04-03", 200)]


def test_points_that_would_go_back_to_a_closed_owner_are_written_off(desk, till):
    till("03-03").reward(900)
    spent = desk.till(CARD).spend(500)
    close_account(desk, CARD)

    assert desk.till(CARD).void(spent).status == 200
    assert [(e["type"], e["points"]) for e in desk.till(CARD).history()[:2]] == [
        ("EXPIRY", -500),
        ("VOID", 500),
    ]
    assert (desk.balances(CARD), liability(desk, "2031-03")["Written off"]) == ([400], "-500")


def test_a_manager_voids_a_write_off_once_the_account_is_open(desk, till):
    voided = till("03-03").reward(300)["transactionId"]
    till("03-10").reward(200)
    close_account(desk, CARD, write_off=True)
    page = f"/transactions/{desk.till(CARD).history()[0]['transactionId']}/void"
    assert desk.till(CARD).void(voided).status == 200
    assert "Reopen the account" in desk.console("mia").send(page, reason="Back").text
    desk.console("mia").send(f"{desk.page_of(CARD)}/status", status="active", reason="Back")
    assert "Only a manager" in desk.console("cy").send(page, reason="Back").text

    desk.console("mia").send(page, reason="Back")
    assert expiring(desk.till(CARD)) == [("2031-04-10", 200)]


def test_the_time_to_void_runs_from_when_it_was_recorded(desk, till):
    on("12-01")
    import_reward(desk, CARD, 40, "01-05")
    [listed] = desk.till(CARD).history()
    desk.console("cy").send(f"/transactions/{listed['transactionId']}/void", reason="Wrong list")
    assert desk.balances(CARD) == [0]


def test_the_journal_refuses_misuse(desk):
    member_id = desk.member("1003").id

    def credit(account):
        journal = Journal(current_program(), OPERATOR)
        journal.begin(TransactionType.OPENING_BALANCE, account).credit(account, 5)
        journal.write()
        return journal

    def twice_from_one_reading():
        first, stale = accounts.lock(member_id), accounts.lock(member_id)
        credit(first)
        stale.lot_count += 1
        credit(stale)

    with desk.context():
        for misuse, said in (
            (lambda: credit(accounts.read_all([member_id])[member_id]), "locked"),
            (lambda: credit(accounts.lock(member_id)).write(), "written once"),
            (twice_from_one_reading, "balance_not_negative"),
        ):
            with pytest.raises(Exception, match=said):
                transactional(misuse)()
    assert desk.balances("1003") == [3000]
