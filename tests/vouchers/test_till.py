from functools import partial

import pytest

from services.base import clock
from services.base.actors import OPERATOR
from services.operations import erasure
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.books import on
from tests.harness.desk import advance, all_at_once
from tests.vouchers.steps import buy, exchange, held, look_up, offer, refusal, restore, use

on_sqlite = pytest.mark.engine("sqlite")
NOT_AVAILABLE, NOT_FOUND = (409, "VOUCHER_NOT_AVAILABLE"), (404, "VOUCHER_NOT_FOUND")
NOT_ALLOWED = "Void transaction not allowed"


@pytest.fixture
def till(desk):
    on("03-10")
    offer(desk)
    return desk.till("001001")


def test_a_sale_uses_a_voucher_once_and_restores_only_its_own_use(desk, till):
    code, bought = buy(till)
    other = desk.run_json("partner", "add", "kiosks", "--redeemer", "STORES")
    kiosk = till.sign_in(desk.send, other)
    assert refusal(use(till, code, businessUnit="FUEL")) == NOT_AVAILABLE
    assert restore(till, code)["status"] == "AVAILABLE"  # its use never arrived

    first, again = (use(till, code, storeId="7") for _ in range(2))

    assert (first["status"], again.body) == ("REDEEMED", first.body)
    assert "Idempotent-Replayed" in again.headers
    for call in (use, restore):
        others = (
            call(till, code, "R2", storeId="7"),
            call(till, code),
            call(kiosk, code, storeId="7"),
        )
        assert set(map(refusal, others)) == {NOT_AVAILABLE}
    assert till.void(bought).error == NOT_ALLOWED

    assert [restore(till, code, storeId="7")["status"] for _ in range(2)] == ["AVAILABLE"] * 2
    assert use(kiosk, code, "R2")["status"] == "REDEEMED"
    assert restore(till, code, storeId="7")["status"] == "REDEEMED"
    assert refusal(use(till, code, storeId="7")) == NOT_AVAILABLE


def test_of_tills_and_a_void_that_race_one_wins(till):
    for voids in (0, 1, 1, 1):
        (code, bought), before = buy(till), till.points()[0]
        calls = [partial(till.void, bought)] * voids
        calls += [partial(use, till, code, f"R{number}") for number in range(3)]

        statuses = [each.status for each in all_at_once(*calls)]

        assert statuses.count(200) == 1
        assert set(statuses) <= {200, 400, 409}
        expected = ("CANCELLED", 500) if voids and statuses[0] == 200 else ("REDEEMED", 0)
        assert (look_up(till, code)["status"], till.points()[0] - before) == expected


@on_sqlite
def test_a_voucher_keeps_its_terms_until_the_clock_ends_it(desk, till):
    (unused, bought), (used, _) = buy(till), buy(till)
    desk.configure(vouchers=[], features={"adhoc_redemption": False}, limits={"void_within": "99d"})
    advance(30 * clock.DAY - 1)
    till = desk.till("001001")
    first = use(till, used)
    assert (first["definitionName"], first["value"]["amount"]) == ("Five off", "5.00")

    advance(1)

    assert [each["issuanceCode"] for each in held(till, "?status=EXPIRED")] == [unused]
    assert refusal(use(till, unused)) == NOT_AVAILABLE
    assert till.void(bought).error == NOT_ALLOWED
    assert use(till, used).body == first.body
    assert restore(till, used)["status"] == "EXPIRED"


@on_sqlite
def test_a_code_is_read_however_it_is_typed_by_its_own_redeemer(desk, till):
    (code, _), (second, _) = buy(till), buy(till)
    for typed in (code.lower(), code.replace("-", ""), code.replace("-", "%20"), f"%20{code}%0D"):
        assert look_up(till, typed)["issuanceCode"] == code
    airline = desk.till(partner="airline")
    wrong = [call(airline, code) for call in (look_up, use, restore)]
    wrong += [look_up(till, typed) for typed in (code[:-1], "é" * 5000)]
    assert set(map(refusal, wrong)) == {NOT_FOUND}
    assert {use(till, code, bad).status for bad in (None, " ", "\u200b", "x" * 999, 7)} == {400}
    assert use(till, code, key="k").status == 200
    assert refusal(use(till, second, key="k")) == (422, "IDEMPOTENCY_KEY_REUSED")


@on_sqlite
def test_outer_spaces_are_no_part_of_an_identifier(desk, till):
    give_rules(desk, POINT_A_DOLLAR)
    padded = {"businessUnit": " GROCERY\u200b"}
    [voucher] = exchange(till, "FIVE ", **padded)["advice"]["voucher"]["applied"]
    code = voucher["issuanceCode"]

    assert use(till, code, " R1", storeId="Main ", **padded)["status"] == "REDEEMED"
    assert restore(till, code, "R1", storeId="MAIN")["status"] == "AVAILABLE"
    assert till.buy("7.00", issuerId="SHOP ", **padded)["pointsEarned"] == 7


def test_wrong_codes_are_throttled_while_the_tills_go_on(desk, till):
    code, _ = buy(till)
    guesses = [use(till, "2222-2222-2222-2222", key=f"k{number}") for number in range(21)]

    assert [each.status for each in guesses] == [404] * 20 + [429]
    assert 0 < int(guesses[-1].headers["Retry-After"]) <= 61
    assert (use(till, code).status, till.reward(5).status) == (200, 200)
    assert look_up(desk.till(partner="airline"), "WRONG").status == 404
    advance(clock.MINUTE)
    assert look_up(till, "WRONG").status == 404


@on_sqlite
def test_a_fraud_block_holds_a_voucher_but_closing_and_erasure_do_not(desk, till):
    (code, _), admin, page = buy(till), desk.console("ada"), desk.page_of("001001")
    member_id = desk.member("001001").id
    admin.send(f"{page}/fraud-block/set", reason="Taken over")
    assert refusal(use(till, code)) == NOT_AVAILABLE
    admin.send(f"{page}/fraud-block/lift", reason="Cleared")
    admin.send(f"{page}/close", reason="Asked", write_off=True)
    with desk.context():
        erasure.erase(member_id, OPERATOR)

    assert desk.member("001001").erased_at
    assert use(till, code)["status"] == "REDEEMED"
