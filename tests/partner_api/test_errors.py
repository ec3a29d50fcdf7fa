"""Every published error, reached over HTTP, to the letter, with nothing moved."""

from dataclasses import dataclass, field, replace

import pytest

from blueprints.partner_api.operations import OPERATIONS
from services.base import clock
from tests.harness.desk import advance
from tests.harness.till import ORDER, REWARD

BARRED = "Based on the user and account status, user is not eligible for redemption."
NO_SESSION = "Session correlation ID does not exist--create it first"
NEEDED = "is mandatory and required to be non-empty"
CAP = [{"id": "CAP", "quantity": 2}]
NAMED = {"households": {"logic": "REQUEST_DEFINED"}}
FRAUD = (
    "Unable to reserve points for {account}. "
    "Please contact Customer Service to get more information"
)


@dataclass
class Row:
    message: str | None
    change: dict = field(default_factory=dict)
    card: str | None = "001001"
    code: str = "INVALID_REQUEST"
    status: int = 400
    kind: str = "LOYALTY_ID"
    program: dict = field(default_factory=dict)


def off(feature):
    return {"features": {feature: False}}


REWARD_ROWS = [
    Row("Could not find the account", {"issuerId": None}, None, program=off("adhoc_reward")),
    Row("Adhoc Reward feature is not enabled", {"issuerId": None}, program=off("adhoc_reward")),
    Row("Adhoc Reward feature is not enabled", program=off("adhoc_reward")),
    Row(f"issuerId {NEEDED}", {"issuerId": "", "rewardId": None, "businessUnit": 7}),
    Row(f"rewardId {NEEDED}", {"rewardId": "  ", "rewardAmount": None}),
    Row(f"rewardAmount {NEEDED}", {"rewardAmount": None, "businessUnit": None}),
    Row(f"Business Unit {NEEDED}", {"businessUnit": ""}),
    Row(
        "Business Unit grocery is not a valid business unit",
        {"businessUnit": "grocery", "rewardId": "NOPE"},
    ),
    Row("Reward identifier is invalid", {"rewardId": "NOPE"}, "3002"),
    Row("Reward identifier is invalid", {"issuerId": "NOPE"}),
    Row(
        "Reward identifier is invalid",
        {"issuerId": "AIR", "rewardId": "FLIGHT", "businessUnit": "FUEL"},
    ),
    Row("Account is not active", {"rewardAmount": 100001}, "3002"),
    Row("Account is not active", card="3001"),
    *(
        Row("Maximum allowed limit for reward amount that can be issued per transaction", change)
        for change in (
            {"rewardAmount": 100001},
            {"rewardAmount": -100001},
            {"rewardId": "WELCOME", "rewardAmount": 1001},
        )
    ),
    Row("Insufficient Funds.", {"rewardAmount": -601}, "1002"),
]

RESERVE_ROWS = [
    Row(NO_SESSION, card=None),
    Row(
        "Adhoc Redemption feature is not enabled.",
        {"businessUnit": None},
        program=off("adhoc_redemption"),
    ),
    Row(f"businessUnit {NEEDED}.", {"businessUnit": None, "redeemerId": None}),
    Row(f"redeemerId {NEEDED}.", {"redeemerId": "", "redemptionId": None}),
    Row(f"redemptionId {NEEDED}.", {"redemptionId": "", "reservationAmount": None}),
    Row(
        "ReservationAmount or catalogueItems must be provided.",
        {"reservationAmount": None, "catalogueItems": []},
        "tom@example.com",
        kind="EMAIL",
    ),
    Row("Account is not eligible for redemption.", card="TOM@example.com", kind="EMAIL"),
    Row(
        "Account is not eligible for redemption.",
        {"businessUnit": "NOPE"},
        "+14165550112",
        kind="PHONE_NUMBER",
    ),
    Row(
        "Business unit NOPE is not a valid business unit",
        {"businessUnit": "NOPE", "redeemerId": "NOPE"},
        code="INVALID_BUSINESS_UNIT",
    ),
    Row("Invalid redeemer: {0}.", {"redeemerId": "{0}"}),
    Row(
        "Redeemer is not associated with a Business Unit: FUEL.",
        {"redeemerId": "CHARITY", "businessUnit": "FUEL"},
    ),
    Row("Redemption identifier is invalid", {"redemptionId": "GIFT"}),
    Row("Catalogue item: HAT is invalid", {"catalogueItems": [{"id": "HAT", "quantity": 1}]}),
    Row("Reservation amount is less than the catalogue points amount.", {"catalogueItems": CAP}),
    Row("Fulfillment email key is required.", {"redemptionId": "STATEMENT_CREDIT"}, "3002"),
    Row(
        "Fulfillment email key not found in the Email address book of the account.",
        {"redemptionId": "STATEMENT_CREDIT", "fulfillmentEmailKey": "work"},
    ),
    *(Row(BARRED, {"reservationAmount": 1}, card) for card in ("3001", "3002", "3003")),
    Row(FRAUD, {"contributions": {"1": 0}}, "3004", "FAILED_REDEMPTION"),
    Row(
        "Configured redemption logic is not supported",
        card="2001",
        program={"households": {"logic": "ROUND_ROBIN"}},
    ),
    *(
        Row(
            "Contribution amount is expected to be a positive integer value.",
            {"contributions": {"2001": bad}},
            "2001",
        )
        for bad in (0, -500, 2.5, True, "many", None)
    ),
    Row("Member is not part of any household.", {"contributions": {"001001": 500}}),
    Row(
        "Contributor account(s) are not part of the household: 1002, x",
        {"contributions": {"1002": 100, "2001": 300, "x": 100}},
        "2001",
        program=NAMED,
    ),
    *(
        Row(
            "Secondary members are not allowed to make contributions.",
            {"contributions": {"2002": 500}},
            card,
            program=program,
        )
        for card, program in (("2001", {}), ("2002", NAMED))
    ),
    Row(
        "Catalogue points amount is not equal to the sum of contributions.",
        {"reservationAmount": None, "catalogueItems": CAP, "contributions": {"2001": 500}},
        "2001",
    ),
    Row(
        "Reservation amount is not equal to the sum of contributions.",
        {"reservationAmount": 400, "contributions": {"2001": 300}},
        "2001",
    ),
    Row("No active redemption rule applies to this redemption.", {"businessUnit": "FUEL"}),
    Row("Invalid tier amount.", {"reservationAmount": 499}, "1004"),
    *(
        Row(
            "Invalid tier amount.",
            {"redeemerId": "CHARITY", "redemptionId": "GIFT", "reservationAmount": points},
        )
        for points in (550, 1600)
    ),
    *(
        Row(
            "Invalid tier amount.",
            {"redemptionId": "STATEMENT_CREDIT", "fulfillmentEmailKey": "bank"}
            | {"reservationAmount": points},
        )
        for points in (501, 2002)
    ),
    Row("Reservation allowance exceeded", {"reservationAmount": 10001}, "1002"),
    Row("Insufficient Funds.", {"reservationAmount": 601}, "1002"),
    Row("Insufficient Funds.", {"reservationAmount": 1001}, "2003"),
    Row("Insufficient funds", {"reservationAmount": 6001}, "2001"),
    Row("Insufficient funds", {"contributions": {"2004": 500}}, "2001", program=NAMED),
]

REDEEM_ROWS = [
    Row("Could not find the account.", card=None),
    Row("Ad Hoc Redemption feature is not enabled.", program=off("adhoc_redemption")),
    Row(f"Business Unit {NEEDED}", {"businessUnit": "", "reservationToken": ""}),
    Row(f"reservationToken {NEEDED}", {"reservationToken": None}),
    Row("Account is not eligible for redemption.", card="416-555-0111", kind="PHONE_NUMBER"),
    Row("Account is not eligible for redemption.", card="renee@example.com", kind="EMAIL"),
    Row("Business Unit NOPE is not a valid business unit", {"businessUnit": "NOPE"}),
    Row("Could not find the reservation.", {"reservationToken": "nope"}),
    Row("Could not find the reservation.", {"businessUnit": "FUEL"}),
    Row("Could not find the reservation.", card="1002"),
]

PREFERENCE_ROWS = [
    Row(None, {}, None, "FEATURE_NOT_ENABLED", 404, program=off("redemption_preference")),
    Row(None, {"redemptionType": "CASH"}, None, "ACCOUNT_NOT_FOUND", 404),
    Row(None, {"redemptionType": "CASH"}, "3001", "GHOST_MEMBER_NOT_ALLOWED", 403),
    Row(None, {"redemptionType": "CASH"}, "3002", "ACCOUNT_NOT_ACTIVE", 403),
    Row(None, {"redemptionType": "CASH", "thresholdPoints": 7}, code="UNSUPPORTED_REDEMPTION_TYPE"),
    Row(None, {"redemptionType": None}, code="UNSUPPORTED_REDEMPTION_TYPE"),
    Row(None, {"thresholdPoints": 7}, code="INVALID_THRESHOLD"),
    Row(None, {"thresholdPoints": None}, code="INVALID_THRESHOLD"),
    Row("status must be ACTIVE or PAUSED.", {"status": ["SLEEPING"]}),
]

VOID_ROWS = [
    Row(NO_SESSION, card=None),
    Row(
        f"originalTransactionId {NEEDED}.",
        {"originalTransactionId": ""},
        code="MISSING_REQUIRED_FIELDS_ERROR",
    ),
    Row("Could not find the transaction.", {"originalTransactionId": "nope"}),
    Row("Original transaction belongs to another member", card="1002"),
    Row("Transaction is older than 0.5 days.", program={"limits": {"void_within": "12h"}}),
]


def assert_refused(desk, row, method, path, body):
    desk.configure(**row.program)
    till = desk.till().serving(row.card, row.kind) if row.card else desk.till()
    before = desk.ledger_state()

    answer = till.call(method, path, body | row.change)

    assert (answer.status, answer.body["statusCode"]) == (row.status, row.status), answer.body
    assert answer.body["errorCode"] == row.code
    if row.message:
        assert answer.error == row.message.replace("{account}", till.account_id or "")
    assert row.card or row.code == "FEATURE_NOT_ENABLED" or "new one" in answer.body["detail"]
    assert desk.ledger_state() == before


def each_of(rows):
    return pytest.mark.parametrize("row", rows, ids=lambda row: (row.message or row.code)[:40])


@each_of(REWARD_ROWS)
def test_reward(desk, row):
    assert_refused(desk, row, "POST", "~/adhoc-reward/", REWARD | {"rewardAmount": 100})


@each_of(RESERVE_ROWS)
def test_reserve(desk, row):
    assert_refused(desk, row, "POST", "~/reservations/", ORDER | {"reservationAmount": "500"})


@each_of(REDEEM_ROWS)
def test_redeem(desk, row):
    token = desk.till("001001").reserve(500)["reservationToken"]
    body = {"businessUnit": "GROCERY", "reservationToken": token}
    assert_refused(desk, row, "POST", "~/adhoc-redemption", body)


@each_of(PREFERENCE_ROWS)
def test_preference(desk, row):
    body = {"redemptionType": "VOUCHER", "thresholdPoints": 500}
    assert_refused(desk, row, "PUT", "~/redemption-preference", body)


@each_of(VOID_ROWS)
def test_void(desk, row):
    body = {"originalTransactionId": desk.till("001001").reward(100)["transactionId"]}
    advance(clock.DAY)
    assert_refused(desk, row, "POST", "~/void", body)


def test_a_void_is_final_and_needs_funds(desk):
    till = desk.till("1004")
    first, second = (till.reward(500)["transactionId"] for _ in range(2))
    void_id = till.void(first)["transactionId"]
    till.reserve(500)

    assert till.void(first).error == "Original transaction was already voided"
    assert till.void(void_id).error == "Void transaction not allowed"
    assert till.void(second).error == "Insufficient Funds."
    assert till.points() == (500, 0)


def test_the_tables_reach_every_message_of_the_published_routes():
    tables = {"reward": REWARD_ROWS, "reserve": RESERVE_ROWS}
    for name, rows in tables.items():
        operation, _ = OPERATIONS[f"partner_api.{name}"]
        for words in operation.wording.values():
            start = (words.message or "").partition("{}")[0]
            assert any(row.message.startswith(start) for row in rows), words


def test_detail_names_the_cause_that_a_fixed_string_hides(desk):
    assert desk.till("1002").reserve(450).body["detail"] == "The minimum is 500 points."


def test_unknown_routes_and_methods_have_the_same_shape(desk):
    till = desk.till("1002")
    missing, wrong = till.call("GET", "/client/nope"), till.call("GET", "~/void")

    assert (missing.body["statusCode"], missing.body["errorCode"]) == (404, "NOT_FOUND")
    assert (wrong.body["errorCode"], wrong.headers["Allow"]) == ("METHOD_NOT_ALLOWED", "POST")
    assert replace(till, session="x").call("GET", "~/balance").error == NO_SESSION
