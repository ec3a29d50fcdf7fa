from dataclasses import replace

import pytest
from oauthlib.oauth2 import BackendApplicationClient
from requests_oauthlib import OAuth2Session

from blueprints.partner_api.operations import OPERATIONS
from services.base import clock
from tests.harness.desk import advance, all_at_once

FLIGHT = {"issuerId": "AIR", "rewardId": "FLIGHT", "businessUnit": "FUEL"}
GIFT = {"redeemerId": "CHARITY", "redemptionId": "GIFT"}


def ask_for_token(desk, **form):
    form = {"grant_type": "client_credentials"} | desk.partners["tills"] | form
    return desk.send("POST", "/oauth/token", data=form)


@pytest.mark.engine("sqlite")
def test_a_stock_oauth_client_gets_a_token(desk, monkeypatch):
    monkeypatch.setenv("OAUTHLIB_INSECURE_TRANSPORT", "1")
    credentials = desk.partners["tills"]
    client = OAuth2Session(client=BackendApplicationClient(credentials["client_id"]))
    client.trust_env = False
    with desk.serve() as server:
        assert client.fetch_token(f"{server.url}/oauth/token", **credentials)["expires_in"] == 3600
        assert client.post(f"{server.url}/client/users", json={"email": "a@example.com"}).ok


@pytest.mark.parametrize(
    ("form", "status", "error"),
    [
        ({"client_secret": "wrong"}, 401, "invalid_client"),
        ({"client_id": "a\0b"}, 401, "invalid_client"),
        ({"grant_type": "password"}, 400, "unsupported_grant_type"),
        ({"grant_type": ""}, 400, "invalid_request"),
    ],
)
def test_token_errors_take_the_form_of_the_rfc(desk, form, status, error):
    answer = ask_for_token(desk, **form)
    assert (answer.status, answer.body["error"]) == (status, error)


def test_guessing_a_secret_is_throttled_on_every_node(desk):
    for _ in range(10):
        ask_for_token(desk, client_secret="guess")
    answer = ask_for_token(desk.variant())

    assert answer.status == 429
    assert int(answer.headers["Retry-After"]) > 800
    advance(15 * clock.MINUTE)
    assert ask_for_token(desk).status == 200


def test_every_route_needs_a_live_token(desk):
    till = desk.till("1002")
    advance(clock.HOUR)
    for operation, _ in OPERATIONS.values():
        path = operation.path.replace("<path:identifier>", "x").replace("<token>", "x")
        for caller in (till, replace(till, token="")):
            assert caller.call(operation.method, path).body["errorCode"] == "UNAUTHORIZED"


def test_revoking_a_partner_ends_its_tokens_at_once(desk):
    till = desk.till("1002")
    desk.run("partner", "revoke", "tills")

    assert (till.reward(1).status, ask_for_token(desk).status) == (401, 401)
    assert "revoked" in desk.run("partner", "list").stdout


def test_one_partner_cannot_use_what_is_anothers(desk):
    ours, theirs = desk.till("1003"), desk.till("1003", "airline")
    token = ours.reserve(500, **GIFT)["reservationToken"]
    rewarded = ours.reward(5, externalReferenceId="R-1")["transactionId"]
    borrowed = replace(theirs, session=ours.session)

    assert borrowed.reward(1, **FLIGHT).error == "Could not find the account"
    assert theirs.redeem(token).body == theirs.redeem("unknown").body
    assert theirs.cancel(token).body == theirs.cancel("unknown").body
    assert theirs.void(rewarded).body == theirs.void("unknown").body
    assert theirs.reward(5, externalReferenceId="R-1").error == "Reward identifier is invalid"
    assert theirs.reserve(500).error == "Invalid redeemer: STORES."
    assert ours.points() == (3005, 2505)


def test_history_shows_other_partners_only_when_allowed(desk):
    ours, theirs = desk.till("1004"), desk.till("1004", "airline")
    ours.reward(1)
    theirs.reward(2, **FLIGHT)

    assert [each["points"] for each in ours.history()] == [2, 1]
    assert [each["points"] for each in theirs.history()] == [2]


def test_the_rate_limit_is_shared_by_nodes_and_kept_per_partner(desk):
    advance(0)
    tills = [desk.variant(PARTNER_RATE_LIMIT=6).till("1002") for _ in range(2)]
    answers = [till.call("GET", "~/balance") for till in tills * 3]

    assert [answer.status for answer in answers] == [200] * 4 + [429] * 2
    assert int(answers[-1].headers["Retry-After"]) <= 61
    assert desk.till("1002", "airline", tills[0].send).points() == (600, 600)
    advance(clock.MINUTE)
    assert tills[0].points() == (600, 600)


@pytest.mark.parametrize(
    ("identifier", "kind"),
    [
        ("001001", "LOYALTY_ID"),
        ("CRM/7", "EXTERNAL_ID"),
        ("Renee@Example.com", "EMAIL"),
        ("(416) 555-0111", "PHONE_NUMBER"),
    ],
)
def test_any_identifier_starts_a_session(desk, identifier, kind):
    till = desk.till()
    started = till.start_session(identifier, kind)

    assert (started["loyaltyId"], started["sessionId"]) == ("001001", started["correlationId"])
    assert till.call("POST", f"/client/users/{started['accountId']}/sessions/").status == 200


def test_sessions_that_cannot_start(desk):
    till = desk.till()
    till.start_session("1002", correlationId="lane-1")
    answers = [
        till.start_session("1001"),
        till.start_session("+14165550113", "PHONE_NUMBER"),
        till.start_session("1003", correlationId="lane-1"),
        till.start_session("1003", "SHOE_SIZE"),
    ]
    assert [(each.status, each.body["errorCode"]) for each in answers] == [
        (404, "ACCOUNT_NOT_FOUND"),
        (409, "AMBIGUOUS_IDENTIFIER"),
        (409, "ALREADY_EXISTS"),
        (400, "INVALID_REQUEST"),
    ]


def test_a_session_lapses_unless_it_is_renewed(desk):
    desk.configure(limits={"member_session": "10m"})
    kept, lapsing = desk.till().serving("1002", correlationId="a"), desk.till("1002")
    advance(9 * clock.MINUTE)
    kept.start_session("1002", correlationId="a")
    advance(2 * clock.MINUTE)

    assert (kept.reward(1).status, lapsing.reward(1).status) == (200, 400)
    assert kept.start_session("1003", correlationId=lapsing.session).status == 200


def test_enrolment_refuses_what_is_taken(desk):
    till = desk.till()

    def enrol(**fields):
        return till.call("POST", "/client/users", {"email": "new@example.com"} | fields)

    for taken in (
        {"email": "TOM@example.com"},
        {"physicalCard": "1002"},
        {"externalIdentifier": "CRM/7"},
    ):
        assert enrol(**taken).body["errorCode"] == "ALREADY_EXISTS"
    assert "phoneNumber" in enrol(phoneNumber="soon").error
    assert sorted(answer.status for answer in all_at_once(enrol, enrol)) == [200, 409]


def test_a_ghost_who_registers_keeps_the_points(desk):
    body = {"email": "ghost@example.com", "physicalCard": "3001"}
    enrolled = desk.till().call("POST", "/client/users", body)

    assert (enrolled["loyaltyId"], enrolled["status"]) == ("3001", "active")
    assert desk.till().serving(enrolled["accountId"], "ACCOUNT_ID").points() == (900, 900)


@pytest.mark.engine("sqlite")
def test_only_a_bad_token_gets_an_error_code(desk):
    def challenge(**headers):
        return desk.send("GET", "/client/users/s/balance", headers=headers).headers[
            "WWW-Authenticate"
        ]

    expired = desk.till().token
    advance(clock.HOUR)
    for token in ("wrong", expired):
        named = challenge(Authorization=f"bearer {token}")
        assert named == 'Bearer realm="Pointdesk", error="invalid_token"'
    for plain in (challenge(), challenge(Authorization="Basic YTpi")):
        assert plain == 'Bearer realm="Pointdesk"'


def test_an_old_secret_and_its_tokens_work_for_the_overlap(desk):
    advance(0)
    till = desk.till("1004")
    new = desk.run_json("partner", "rotate", "tills")
    assert till.reward(1).status == 200
    assert "An old secret works until" in desk.console("ada").get("/partners").text

    advance(24 * clock.HOUR - clock.MINUTE)
    assert [ask_for_token(desk, **form)["expires_in"] for form in ({}, new)] == [60, 3600]
    till = desk.till("1004")
    advance(clock.MINUTE)
    assert (till.reward(1).status, ask_for_token(desk).status) == (401, 401)
    assert ask_for_token(desk, **new).status == 200


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize("ending", [("rotate", "tills", "--overlap", 0), ("revoke", "tills")])
def test_no_old_secret_survives_a_leak_or_a_revocation(desk, ending):
    till, second = desk.till("1004"), desk.run_json("partner", "rotate", "tills")
    desk.run("partner", *ending)
    last = desk.run_json("partner", "rotate", "tills")

    assert [ask_for_token(desk, **form).status for form in ({}, second, last)] == [401, 401, 200]
    assert till.reward(1).status == 401
