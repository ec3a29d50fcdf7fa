"""What a member's app reads and changes."""

import pytest

from services.base import clock
from services.base.actors import OPERATOR
from services.members import cards
from tests.harness.desk import advance

RANGE = ("userMinRedeemPoints", "userMaxRedeemPoints")
MANAGING = [
    ("GET", "~/profile", None),
    ("PUT", "~/profile", {"firstName": "Thief"}),
    ("PUT", "~/card/1003/status", {"newStatus": "DAMAGED"}),
    ("GET", "~/household/members", None),
    ("POST", "~/transfers", {"toLoyaltyId": "1004", "points": 5, "externalReferenceId": "T"}),
]


def range_of(till, query=""):
    balance = till.call("GET", f"~/balance{query}")
    return tuple(balance[name] for name in RANGE)


def replace_card(desk, old, status, new):
    member_id = desk.member(old).id
    with desk.context():
        cards.replace(member_id, old, status, new, OPERATOR, "The member asked")


def report(app, card, status, **options):
    return app.call("PUT", f"~/card/{card}/status", {"newStatus": status}, **options)


def test_the_range_is_what_could_be_reserved(desk):
    till = desk.till("001001")
    balance = till.call("GET", "~/balance")
    assert range_of(till) == range_of(till, "?businessUnit=GROCERY") == (500, 10_000)  # allowance
    assert balance["userMinRedeemValue"] == {"amount": "5.00", "currency": "USD"}
    assert balance["userMaxRedeemValue"] == {"amount": "100.00", "currency": "USD"}
    assert range_of(desk.till("2002")) == (500, 6000)
    assert range_of(desk.till("2003")) == (500, 1000)

    desk.edit_rule(1, offsetRedeemablePoints=100, maximumRedeemablePointsPerDay=2050)
    till.spend(700)
    assert range_of(till) == (500, 1300)
    assert till.reserve(1400).error == "Invalid tier amount."
    assert till.reserve(1300).status == 200
    assert range_of(till) == (0, 0)


@pytest.mark.engine("sqlite")
def test_the_range_is_nothing_for_whoever_cannot_redeem(desk):
    replace_card(desk, "1003", "lost_or_stolen", "7003")
    by_email = desk.till().serving("ida@example.com", "EMAIL")
    for till in (by_email, *map(desk.till, ("1003", "1004", "3001", "3002", "3003", "3004"))):
        assert range_of(till) == (0, 0)
        assert till.call("GET", "~/balance")["userMaxRedeemValue"]["amount"] == "0.00"

    till = desk.till("7003")
    assert range_of(till) == (500, 3000)
    no_rule = till.call("GET", "~/balance?businessUnit=FUEL")
    assert (no_rule["userMaxRedeemPoints"], no_rule["userMaxRedeemValue"]) == (0, None)
    assert "MARS is not a valid" in till.call("GET", "~/balance?businessUnit=MARS").error
    desk.configure(features={"adhoc_redemption": False})
    assert range_of(till) == (0, 0)


def test_a_partner_sees_its_own_catalogue_and_reservations(desk):
    till, airline = desk.till("001001"), desk.till("001001", "airline")
    cap = {"redeemerId": "STORES", "id": "CAP", "name": "Wool cap", "points": 775}
    assert [each.call("GET", "~/catalogue")["items"] for each in (till, airline)] == [[cap], []]

    gift = {"redeemerId": "CHARITY", "redemptionId": "GIFT"}
    made = [till.reserve(500, **gift), *(till.reserve(points) for points in (600, 700, 800))]
    tokens = [each["reservationToken"] for each in made]
    paid = till.redeem(tokens[1])["transactionId"]
    till.cancel(tokens[2]), airline.reserve(500, **gift)
    advance(15 * clock.MINUTE)
    till, airline = desk.till("001001"), desk.till("001001", "airline")

    first = till.call("GET", "~/reservations?limit=3")
    rest = till.call("GET", f"~/reservations?after={first['next']}")
    listed = first["reservations"] + rest["reservations"]
    assert rest["next"] is None
    assert [(each["status"], each["points"], each["transactionId"]) for each in listed] == [
        *(("OPEN", 800, None), ("CANCELLED", 700, None)),
        *(("REDEEMED", 600, paid), ("EXPIRED", 500, None)),
    ]
    assert till.call("GET", f"~/reservations/{tokens[3]}").body == listed[0]
    assert (listed[0]["value"], listed[0]["expiresAt"]) == (made[3]["value"], made[3]["expiresAt"])
    for other in (airline, desk.till("1003")):
        assert (
            other.call("GET", f"~/reservations/{tokens[3]}").error
            == "Could not find the reservation."
        )
        assert other.call("GET", f"~/reservations?after={tokens[3]}").status == 400


@pytest.mark.engine("sqlite")
def test_managing_needs_the_grant_a_strong_identifier_and_an_active_card(desk, member_app):
    stolen = member_app("1003")  # a session from before the card was reported
    replace_card(desk, "1003", "lost_or_stolen", "7003")
    before = desk.ledger_state()
    for caller in (desk.till("7003"), member_app("ida@example.com", "EMAIL"), stolen):
        for method, path, body in MANAGING:
            refused = caller.call(method, path, body)
            assert (refused.status, refused.body["errorCode"]) == (403, "FORBIDDEN")
            assert "7003" not in str(refused.body)
    assert desk.ledger_state() == before

    till = desk.till("7003")
    desk.console("ada").send("/partners/1", manage_members="y")
    assert till.call("GET", "~/profile")["loyaltyId"] == "7003"


def test_a_profile_keeps_what_is_left_out(desk, member_app):
    app = member_app("1002")
    profile = app.call("GET", "~/profile").body
    assert profile == {
        **{"accountId": app.account_id, "loyaltyId": "1002", "physicalCard": "1002"},
        **{"status": "active", "tier": "TIER1", "firstName": "Tom", "lastName": "O'Hara"},
        **{"email": "tom@example.com", "phoneNumber": "+14165550112", "externalIdentifier": None},
    }
    assert app.call("PUT", "~/profile", profile).body == profile

    read_only = {"physicalCard": "9", "loyaltyId": "9", "status": "closed", "tier": "NONE"}
    changes = {"firstName": "Thomas", "lastName": None, "phoneNumber": "", **read_only}
    changed = app.call("PUT", "~/profile", changes, key="k")
    assert changed.body == profile | {"firstName": "Thomas", "phoneNumber": None}
    assert app.call("PUT", "~/profile", changes | {"phoneNumber": None}, key="k").status == 422
    app.call("PUT", "~/profile", {"firstName": "Tommy"})
    assert app.call("PUT", "~/profile", changes, key="k").body == changed.body

    for field, value, status in (
        *(("email", "IDA@example.com", 409), ("externalIdentifier", "CRM/7", 409)),
        *(("email", " ", 400), ("email", "tom", 400), ("phoneNumber", "12", 400)),
        ("lastName", 5, 400),
    ):
        refused = app.call("PUT", "~/profile", {"firstName": "Lost", field: value})
        assert refused.status == status
        assert status == 409 or field in refused.error
    assert desk.member("1002").first_name == "Tommy"


def test_a_partner_stops_a_card_but_never_revives_one(desk, member_app):
    replace_card(desk, "1003", "lost_or_stolen", "7003 0000 11")
    app = member_app("7003000011")
    assert report(app, "1003", "DAMAGED").status == 403  # which would tell a thief the new number
    assert report(app, "1003", "LOST_OR_STOLEN", key="old").status == 200
    assert report(app, "7003000011", "LOST_OR_STOLEN", key="old").status == 422
    assert "newStatus" in report(app, "1003", "ACTIVE").error
    assert report(app, "1002", "DAMAGED").body == report(app, "nobody", "DAMAGED").body
    assert desk.till("1002").reserve(500).status == 200

    stopped = report(app, "7003-0000-11", "SUSPENDED", key="new")
    assert stopped.body == {"loyaltyId": "7003 0000 11", "status": "SUSPENDED"}
    assert report(app, "7003-0000-11", "SUSPENDED", key="new").body == stopped.body
    assert report(app, "7003-0000-11", "DAMAGED").status == 403
    assert "not eligible for redemption" in app.reserve(500).error


@pytest.mark.engine("sqlite")
def test_the_household_is_told_by_first_name_alone(member_app):
    members = member_app("2002").call("GET", "~/household/members")["members"]
    assert [tuple(each.values()) for each in members] == [
        ("Pia", "PRIMARY", True, 3000, False),
        ("Leo", "SECONDARY", True, 2000, True),
        ("Eva", "SECONDARY", False, 1000, False),
        ("Ugo", "SECONDARY", False, 0, False),
    ]
    assert member_app("1003").call("GET", "~/household/members")["members"] == []
