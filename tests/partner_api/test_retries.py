from services.base import clock
from services.operations import housekeeping
from tests.harness.desk import advance, all_at_once


def test_a_reference_makes_a_reward_happen_once(desk):
    till = desk.till("1004")
    answers = all_at_once(*[lambda: till.reward(700, externalReferenceId="R-1")] * 8)

    assert len({answer["transactionId"] for answer in answers}) == 1
    assert till.points() == (700, 700)


def test_a_refund_may_reuse_its_receipt_but_another_amount_may_not(desk):
    till = desk.till("1002")
    first = till.reward(700, externalReferenceId="R-1")
    assert till.reward(-200, externalReferenceId="R-1").status == 200
    assert till.reward(701, externalReferenceId="R-1").body["errorCode"] == "DUPLICATE_REFERENCE"
    till.void(first["transactionId"])

    assert till.reward(700, externalReferenceId="R-1").status == 409
    assert till.points() == (600, 600)  # the void took only what the refund had left


def test_an_empty_reference_is_no_reference(desk):
    till = desk.till("1004")
    for _ in range(2):
        till.reward(5, externalReferenceId="")
    assert till.points() == (10, 10)


def test_a_redemption_repeats_only_with_its_own_reference(desk):
    till = desk.till("1003")
    token = till.reserve(500)["reservationToken"]
    answers = all_at_once(*[lambda: till.redeem(token, externalReferenceId="R-2")] * 6)
    [transaction_id] = {answer["transactionId"] for answer in answers}

    for other in (till.redeem(token), till.redeem(token, externalReferenceId="R-3")):
        assert other.error == "Could not find the reservation."
        assert transaction_id in other.body["detail"]
    assert till.points() == (2500, 2500)


def test_copies_with_one_key_do_the_work_once(desk):
    till = desk.till("1003")

    def once(call):
        first, *others = all_at_once(*[call] * 6)
        assert all(other.body == first.body for other in others)
        return first

    once(lambda: till.reward(100, key="a"))
    token = once(lambda: till.reserve(500, key="b"))["reservationToken"]
    assert till.points() == (3100, 2600)
    spent = once(lambda: till.redeem(token, key="c"))["transactionId"]
    assert once(lambda: till.void(spent, key="d")).status == 200
    assert till.points() == (3100, 3100)


def test_a_key_outlives_the_session_and_the_feature(desk):
    first = desk.till("1003").reserve(500, key="k")
    advance(25 * clock.HOUR)
    desk.configure(features={"adhoc_redemption": False})
    with desk.context():
        housekeeping.prune(clock.HOUR)

    assert desk.till("1003").reserve("500", key="k").body == first.body


def test_a_key_belongs_to_one_request_of_one_partner(desk):
    till = desk.till("1003")
    till.reward(100, key="k")

    for other in (till.reward(101, key="k"), desk.till("1002").reward(100, key="k")):
        assert (other.status, other.body["errorCode"]) == (422, "IDEMPOTENCY_KEY_REUSED")
    airline = desk.till("1003", "airline")
    assert (
        airline.reward(1, key="k", issuerId="AIR", rewardId="FLIGHT", businessUnit="FUEL").status
        == 200
    )


def test_a_refusal_is_not_remembered(desk):
    till = desk.till("1004")
    assert till.reserve(500, key="k").error == "Insufficient Funds."
    till.reward(500)
    assert till.reserve(500, key="k").status == 200


def replayed(*answers):
    return [answer.headers.get("Idempotent-Replayed") for answer in answers]


def test_only_a_replay_says_that_it_is_one(desk):
    till = desk.till("1003")

    def twice(call):
        first, again = call(), call()
        assert (again.body, replayed(first, again)) == (first.body, [None, "true"])
        return first

    twice(lambda: till.reward(100, key="a"))
    token = twice(lambda: till.reserve(500, key="b"))["reservationToken"]
    spent = twice(lambda: till.redeem(token, key="c"))["transactionId"]
    twice(lambda: till.void(spent, key="d"))
    twice(lambda: till.reward(100, externalReferenceId="R-1"))
    held = till.reserve(500)["reservationToken"]
    twice(lambda: till.redeem(held, externalReferenceId="R-2"))
    assert replayed(till.reward(100, key="new", externalReferenceId="R-1")) == ["true"]
    assert replayed(till.reward(101, key="a"), till.reward(1), till.reward(1)) == [None] * 3
    assert replayed(*all_at_once(*[lambda: till.reward(1, key="e")] * 4)).count(None) == 1


def test_a_key_in_quotes_is_the_same_key(desk):
    till, long = desk.till("1004"), "x" * 255
    for first, second in (("k", '"k"'), ('"m"', "m"), ('a"b\\', r'"a\"b\\"'), (long, f'"{long}"')):
        assert (
            till.reward(1, key=first)["transactionId"]
            == till.reward(1, key=second)["transactionId"]
        )
        assert till.reward(2, key=second).status == 422
    assert till.reward(1, key=f'"{long}x"').status == 400
    assert till.points() == (4, 4)
