"""What `pointdesk merge` gives the survivor, and what still works under the old account's names."""

import json
from functools import partial

import pytest

from services.base.actors import OPERATOR
from services.imports.staging import BATCH
from services.members import merges
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.books import expiring, import_reward, liability, load, on, report, rows_of
from tests.harness.desk import all_at_once
from tests.vouchers.steps import buy, exchange, offer

REWARDS = "loyalty_id,business_unit,issuer_id,reward_id,points,reference\n"
one_engine = pytest.mark.engine("sqlite")


def merge(desk, card, into):
    return desk.run_json("merge", card, into)


def test_the_survivor_gets_the_points_the_identifiers_and_what_it_lacks(desk):
    desk.run("webhook", "add", "http://127.0.0.1:9/unused", "--event", "MEMBER_MERGED")
    on("03-10")
    import_reward(desk, "001001", 70, "03-01", expires_on="2031-09-30")
    renee, ida = desk.till("001001"), desk.till("1003")

    assert merge(desk, "001001", "1003") == {
        "merged": True,
        "account_id": ida.account_id,
        "loyalty_id": "1003",
        "balance": 15070,
    }
    assert renee.points() == (15070, 15070)
    assert ("2031-09-30", 70) in expiring(ida)
    for identifier, kind in [
        ("001001", "LOYALTY_ID"),
        (renee.account_id, "ACCOUNT_ID"),
        ("CRM/7", "EXTERNAL_ID"),
        ("renee@example.com", "EMAIL"),
        ("+14165550111", "PHONE_NUMBER"),
    ]:
        assert ida.start_session(identifier, kind)["accountId"] == ida.account_id
    assert sorted(each["points"] for each in ida.history()) == [70, 3000, 12000]
    exported = {row["loyalty_id"]: row for row in rows_of(desk.run("export", "members").stdout)}
    assert "001001" not in exported
    kept = [exported["1003"][name] for name in ("first_name", "external_id", "email_book")]
    assert kept == ["Ida", "CRM/7", "bank=pay@example.com"]
    [(body,)] = desk.sql("SELECT body FROM deliveries")
    assert json.loads(body)["data"] == {
        "accountId": ida.account_id,
        "loyaltyId": "1003",
        "mergedAccountId": renee.account_id,
        "mergedLoyaltyId": "001001",
    }

    before = desk.ledger_state()
    assert not merge(desk, "001001", "1003")["merged"]
    assert not merge(desk, "1003", "001001")["merged"]
    assert desk.ledger_state() == before


@one_engine
def test_what_cannot_be_merged_is_refused_with_its_cause(desk):
    load(desk, "members", "loyalty_id,household,household_role\n1003,B,PRIMARY\n1004,B,SECONDARY")
    desk.console("ada").send(f"{desk.page_of('3002')}/close", reason="Asked")
    before = desk.ledger_state()
    for card, into, cause in [
        ("1003", "2002", "two different households"),
        ("3002", "1002", "card 3002 is closed"),
        ("1002", "3002", "card 3002 is closed"),
        ("1002", "1002", "same account"),
        ("1002", "404", "No member has the card 404"),
    ]:
        assert cause in desk.run("merge", card, into, fails=True).stderr
    assert desk.ledger_state() == before


@one_engine
def test_a_fraud_block_a_granted_tier_and_a_cards_status_carry_over(desk):
    merge(desk, "3003", "1003")
    assert desk.till("3003").reserve(500).status >= 400
    assert desk.till("3003").start_session("3003")["loyaltyId"] == "3003"
    assert desk.till("1003").reserve(500)["pointBalance"] == 8000

    merge(desk, "1002", "3001")
    assert (desk.member("3001").status, desk.member("3001").tier) == ("active", "TIER1")
    merge(desk, "3004", "1003")
    assert desk.member("1003").fraud_block


def test_holds_complete_and_void_after_the_household_has_merged(desk):
    pia = desk.till("2001")
    spent, token = pia.spend(600), pia.reserve(1200)["reservationToken"]
    merge(desk, "2001", "2003")
    assert (desk.member("2003").household_role, pia.points()) == ("PRIMARY", (3600, 2800))
    merge(desk, "2003", "1004")
    assert desk.member("1004").household_role == "PRIMARY"

    redeemed = pia.redeem(token)["transactionId"]
    assert desk.balances("1004", "2002") == [2800, 1400]
    assert [each["points"] for each in pia.history()[:2]] == [-800, -400]
    assert pia.void(spent).status == pia.void(redeemed).status == 200
    assert desk.balances("1004", "2002") == [4000, 2000]

    merge(desk, "2004", "2002")
    merge(desk, "2002", "1004")
    assert desk.member("1004").household_id is None


def test_an_old_request_that_comes_again_is_still_known(desk):
    give_rules(desk, POINT_A_DOLLAR)
    desk.sql("UPDATE partners SET manage_members = :yes", yes=True)
    offer(desk)

    def send(till):
        held = [till.reserve(500, key=f"h-{n}")["reservationToken"] for n in range(3)]
        bought = till.buy("70.00", externalReferenceId="P-1", reservationToken=held[0])
        answers = [
            till.reward(50, externalReferenceId="R-1"),
            earned := till.reward(60, key="k-1"),
            till.void(earned["transactionId"], key="k-2"),
            till.redeem(held[1], externalReferenceId="D-1"),
            till.redeem(held[2], key="k-3"),
            exchange(till, key="k-4"),
            till.give_back(bought, externalReferenceId="RT-1"),
            till.transfer("1002", 80, externalReferenceId="T-1"),
            till.transfer("1004", 90, externalReferenceId="T-2"),  # which is soon their own card
        ]
        return held + [each["transactionId"] for each in (bought, *answers)]

    first = send(ida := desk.till("1003"))
    merge(desk, "1003", "1004")
    merge(desk, "1004", "001001")
    assert send(ida) == send(desk.till("001001")) == first
    assert ida.points() == (13470, 13470)


def test_pending_points_debts_vouchers_and_tier_progress_go_too(desk):
    tiering = {"basis": "POINTS", "period": "YEAR", "thresholds": {"TIER1": 1300}}
    give_rules(desk, POINT_A_DOLLAR, tiering=tiering)
    offer(desk)
    nil, ida = desk.till("1004"), desk.till("1003")
    returned = nil.buy("1200.00")
    code, _ = buy(nil, "TWELVE")
    desk.configure(earning={"pending_for": "5d"})
    pending = nil.buy("700.00")
    nil.give_back(returned)
    ida.buy("600.00")

    merge(desk, "1004", "1003")
    balance = ida.call("GET", "~/balance")
    names = ("pointsBalance", "pendingPoints", "pointsOwed", "availablePointsBalance", "tier")
    assert [balance[name] for name in names] == [4300, 1300, 1000, 2000, "TIER1"]
    assert [each["issuanceCode"] for each in ida.call("GET", "~/issuances")["issuances"]] == [code]
    assert ida.give_back(pending)["availablePointsBalance"] == 2000
    assert ida.call("GET", "~/balance")["tier"] == "NONE"


@one_engine
def test_the_books_do_not_move_and_a_backup_keeps_the_merge(desk, new_desk, tmp_path):
    on("03-10")
    earned = desk.till("1002").reward(40)["transactionId"]
    on("04-02")
    desk.run("close", "2031-03")
    names = ("liability", "ageing", "issuers", "journal")
    before = [report(desk, name, month) for name in names for month in ("2031-03", "2031-04")]
    merge(desk, "1002", "1003")
    assert [report(desk, n, month) for n in names for month in ("2031-03", "2031-04")] == before

    desk.run("backup", tmp_path / "backup")
    (copy := new_desk("sqlite")).run("restore", tmp_path / "backup")
    copy.partners = desk.partners
    copy.till("1002").void(earned)
    assert (copy.balances("1003"), liability(copy, "2031-04")["Voids"]) == ([3600], "-40")
    copy.run("verify")


def test_old_lists_credit_nothing_again_and_can_be_undone(desk):
    members = (
        "loyalty_id,first_name,email,opening_balance\n7001,Al,a@x.org,5\n7002,Albert,b@x.org,7\n"
    )
    rewards = REWARDS + "".join(
        f"{card},GROCERY,SHOP,GOODWILL,100,{reference}\n"
        for card, reference in [("7001", ""), ("7002", ""), ("7001", "L-1")]
    )
    load(desk, "members", members)
    load(desk, "rewards", rewards)
    merge(desk, "7001", "7002")

    assert "merged into others" in load(desk, "members", members).output
    load(desk, "rewards", rewards)
    assert (desk.member("7001").first_name, desk.balances("7001")) == ("Albert", [312])
    desk.run("import", "undo", 3)
    assert desk.balances("7002") == [12]
    load(desk, "rewards", rewards)
    assert desk.balances("7002") == [312]


def openings(desk, **points):
    rows = "".join(f"{card[1:]},{each}\n" for card, each in points.items())
    load(desk, "members", f"loyalty_id,opening_balance\n{rows}")


def test_a_corrected_list_opens_each_merged_account_but_for_what_the_undo_left(desk):
    openings(desk, c7001=1000, c7002=2000)
    merge(desk, "7001", "7002")
    desk.till("7001").spend(1500)
    desk.run("import", "undo", 2)
    for _ in range(2):
        openings(desk, c7001=1100, c7002=2200)
        assert desk.balances("7002") == [1100 + 2200 - 1500]


@one_engine
@pytest.mark.parametrize("cards", [("7001", "7002"), ("7002", "7001")])
def test_an_undo_frees_one_accounts_opening_balance_while_the_others_stands(desk, cards):
    openings(desk, c7001=1000)
    openings(desk, c7002=20)
    merge(desk, *cards)
    desk.run("import", "undo", 2)
    load(desk, "members", desk.run("export", "members").stdout)
    assert desk.balances("7002") == [20]
    for _ in range(2):
        openings(desk, c7001=100, c7002=20)
        assert desk.balances("7002") == [120]


@one_engine
def test_accounts_merged_before_their_balances_come_each_get_theirs_once(desk):
    load(desk, "members", "loyalty_id,email\n7001,a@x.org\n7002,b@x.org\n")
    merge(desk, "7001", "7002")
    between = "".join(f"{8000 + n},,0\n" for n in range(BATCH))
    rows = f"loyalty_id,email,opening_balance\n7001,,10\n,a@x.org,10\n{between}7002,,200\n"
    for text in (rows, rows):
        load(desk, "members", text)
        assert desk.balances("7002") == [210]


@pytest.mark.parametrize("by_list", [True, False])
def test_the_survivor_can_take_a_merged_accounts_contacts_and_so_free_them(desk, by_list):
    def give(card, **fields):
        if by_list:
            load(
                desk,
                "members",
                f"loyalty_id,{','.join(fields)}\n{card},{','.join(fields.values())}",
            )
        else:
            assert not cy.send(f"{desk.page_of(card)}/edit", **fields).errors

    cy = desk.console("cy")
    own = {"email": "tom@example.com", "phone": "+14165550112", "external_id": "T-1"}
    old = {"email": "Renee@example.com", "phone": "+14165550111", "external_id": "CRM/7"}
    give("1002", **own)
    merge(desk, "001001", "1002")
    assert "Also found byrenee@example.com+1 416-555-0111CRM/7" in cy.get(desk.page_of("1002")).text
    assert (
        "Another member"
        in load(desk, "members", "loyalty_id,email\n1003,renee@example.com", fails=True).output
    )

    give("1002", **old)
    give("1002", **own)
    assert "Also found by" not in cy.get(desk.page_of("1002")).text
    give("1003", **old)
    assert desk.till().start_session(old["phone"], "PHONE_NUMBER")["loyaltyId"] == "1003"


def test_a_list_can_still_stop_the_card_of_a_merged_account(desk):
    merge(desk, "1002", "1003")
    rows = "loyalty_id,first_name,card_status\n1003,Idun,active\n1002,Tom,lost_or_stolen\n"
    load(desk, "members", rows)
    assert desk.till("1002").reserve(500).status == 200

    load(desk, "members", rows.replace("Idun", "Iduna"), "--update-status")
    assert [desk.till(card).reserve(500).status == 200 for card in ("1002", "1003")] == [0, 1]
    assert desk.member("1003").first_name == "Iduna"


@one_engine
def test_a_preference_that_is_taken_over_acts_on_the_merged_balance(desk):
    offer(desk, five={"automatic": True})
    load(desk, "members", "loyalty_id,opening_balance\n7001,300\n7002,400\n")
    (till := desk.till("7001")).prefer(500)
    assert merge(desk, "7001", "7002")["balance"] == 200
    assert len(till.call("GET", "~/issuances")["issuances"]) == 1


@one_engine
def test_verify_names_a_damaged_pointer(desk):
    merge(desk, "1002", "1003")
    desk.sql("UPDATE members SET merged_lots_after = merged_lots_after - 1")
    assert "card 1002 has a lot that did not go on" in desk.run("verify", fails=True).stdout
    desk.sql("UPDATE members SET merged_lots_after = merged_lots_after + 1")


def test_merges_that_race_with_tills_transfers_and_each_other_lose_nothing(desk):
    def merging(card, into):
        ids = desk.member(card).id, desk.member(into).id

        def act():
            with desk.context():
                return merges.merge(*ids, OPERATOR)

        return act

    desk.sql("UPDATE partners SET manage_members = :yes", yes=True)
    cards = [str(7000 + number) for number in range(12)]
    load(desk, "members", "loyalty_id,opening_balance\n" + "".join(f"{e},2000\n" for e in cards))
    giver = desk.till("001001")
    for a, b, c in zip(cards[::3], cards[1::3], cards[2::3], strict=True):
        till, other = desk.till(a), desk.till(b)
        token, earned = till.reserve(500)["reservationToken"], other.reward(30)["transactionId"]
        calls = [
            partial(till.redeem, token),
            partial(other.void, earned),
            partial(other.reserve, 600),
            partial(giver.transfer, a, 9),
            *[partial(till.reward, 100, externalReferenceId="R-1")] * 2,
        ]
        *answers, one, two, three = all_at_once(*calls, merging(a, b), merging(b, a), merging(b, c))
        assert [each.status for each in answers] == [200] * len(calls)
        assert [one, two, three].count(None) == 1
        assert desk.till(c).points() == till.points() == (5609, 5009)
