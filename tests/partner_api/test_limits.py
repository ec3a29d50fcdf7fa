"""No input causes a 500, and each limit is named."""

import json

import pytest

from tests.harness.till import REWARD, over_http


def reward_with(raw):
    return json.dumps(REWARD | {"rewardAmount": 1})[:-1].encode() + b", " + raw + b"}"


def nested(levels):
    return b'"extra": ' + b"[" * (levels - 1) + b"]" * (levels - 1)


BAD_BODIES = [
    (b"{", "not valid JSON"),
    (b"[]", "JSON object"),
    (b"[" * 60000, "20 levels"),
    (reward_with(nested(21)), "20 levels"),
    (reward_with(b'"channel": "\xff"'), "UTF-8"),
    (reward_with(rb'"channel": "a\u0000b"'), "channel has a NUL"),
    (reward_with(rb'"channel": "\ud800"'), "lone surrogate"),
    (reward_with(rb'"channel": "\udc00 x"'), "not valid JSON"),
    (reward_with(b'"channel": "' + b"x" * 256 + b'"'), "channel is over the limit of 255"),
    (reward_with(b'"channel": 5'), "channel must be a string"),
    (reward_with(b'"rewardAmount": NaN'), "not valid JSON"),
    (reward_with(b'"rewardAmount": 1e99999999999999999999'), "out of range"),
    (reward_with(b'"rewardAmount": ' + b"9" * 5000), "out of range"),
    *(
        (reward_with(b'"rewardAmount": ' + amount), "rewardAmount must be a whole number")
        for amount in (
            *(b"0", b"1.5", b"true", b'"1.0"', b"[1]", b"1e400", b"1e-400", b"1000000001"),
            *(b"9" * 30, b'"NaN"', '"١٢"'.encode()),
        )
    ),
]


def test_bad_bodies_get_a_400_that_names_the_cause(desk):
    till = desk.till("1004")
    for body, cause in BAD_BODIES:
        answer = till.call("POST", "~/adhoc-reward", data=body)
        assert (answer.status, answer.body["errorCode"]) == (400, "INVALID_REQUEST"), body[:200]
        assert cause in answer.error, body[:200]
    assert till.points() == (0, 0)


def test_what_is_just_inside_each_limit_passes(desk):
    desk.configure(limits={"max_reward": 10**9})
    till = desk.till("1004")
    padding = 64 * 1024 - len(reward_with(b'"x": ""'))
    for raw in (
        nested(20),
        b'"channel": "' + b"x" * 255 + b'"',
        b'"rewardAmount": 1000000000',
        b'"rewardAmount": 5.0',
        b'"x": "' + b"x" * padding + b'"',
    ):
        assert till.call("POST", "~/adhoc-reward", data=reward_with(raw)).status == 200


def test_limits_outside_the_reward_body(desk):
    till = desk.till("001001")
    line = {"id": "CAP", "quantity": 1}
    answers = {
        "100 entries": till.reserve(None, catalogueItems=[line] * 101),
        "1,000,000,000": till.reserve(None, catalogueItems=[line | {"quantity": 10**9}]),
        "catalogueItems.0.quantity": till.reserve(None, catalogueItems=[{"id": "CAP"}]),
        "1,000,000,000 points": till.reserve(500, contributions={"1": 10**30}),
        "Idempotency-Key": till.reward(1, key="k" * 256),
        "limit is 255": till.start_session("9" * 256),
        "255 characters": till.call("GET", f"/client/users/{'c' * 256}/balance"),
        "NUL": till.start_session("a%00b"),
        "NUL byte": till.call("GET", "~/transactions/history/v2?transactionId=%00"),
        "from": till.call("GET", f"~/transactions/history/v2?from={10**19}"),
    }
    for cause, answer in answers.items():
        assert answer.status == 400 and cause in answer.error, (cause, answer.body)


@pytest.mark.engine("sqlite")
def test_a_large_body_is_refused_with_or_without_a_length(desk):
    large = reward_with(b'"x": "' + b"x" * 70000 + b'"')
    with desk.serve() as server:
        till = desk.till("1004", send=over_http(server.url))
        for body in (large, iter([large])):
            answer = till.call("POST", "~/adhoc-reward", data=body)
            assert (answer.status, "64 KiB" in answer.error) == (413, True)
        assert (
            till.call("POST", "~/adhoc-reward", data=iter([reward_with(b'"x": 1')])).status == 200
        )
