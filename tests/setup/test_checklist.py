import pytest

from services.program.current import current_program
from services.setup import changes, checklist

TILL = {"id": "STORES", "business_units": ["GROCERY"], "redemptions": [{"id": "AT_TILL"}]}
NOWHERE = {"id": "SHOP", "rewards": [{"id": "PURCHASE", "business_units": []}]}


def first_step_to_do(desk):
    with desk.context():
        return next((k for k, lack in checklist.missing(current_program()).items() if lack), None)


@pytest.mark.engine("sqlite")
def test_a_step_is_to_do_until_a_partner_could_reward_and_redeem(desk):
    with desk.context():
        working = changes.as_document(current_program().settings)
    for step, broken in [
        ("issuers", {"issuers": [NOWHERE]}),
        ("issuers", {"features": {"adhoc_reward": False}}),
        ("redeemers", {"redeemers": [TILL | {"business_units": []}]}),
        ("redeemers", {"redeemers": [TILL | {"redemptions": []}]}),
        ("redeemers", {"features": {"adhoc_redemption": False}}),
        ("rules", {"redeemers": [TILL | {"business_units": ["FUEL"]}]}),
        ("rules", {"limits": {"reservation_allowance": 499}}),
        ("partners", {"redeemers": [TILL | {"id": "UNGRANTED"}]}),
        ("partners", {"issuers": [{"id": "UNGRANTED", "rewards": [{"id": "X"}]}]}),
        (None, {"redeemers": [TILL]}),
    ]:
        desk.configure(**working | broken)
        assert first_step_to_do(desk) == step, broken

    desk.configure(tiers={"EMPTY": "Empty"})
    desk.edit_rule(1, loyaltyTierLevel={"name": "EMPTY"})
    assert first_step_to_do(desk) == "members"
    desk.run("partner", "revoke", "tills")
    assert first_step_to_do(desk) == "partners"
    assert "To do" in desk.console("mia").get("/").text


@pytest.mark.engine("sqlite")
def test_purchases_count_only_with_a_rule_that_would_pay_today(desk):
    desk.configure(issuers=[{"id": "SHOP", "purchases": True}, {"id": "AIR"}], tiers={"NEW": "New"})
    bonus = {"kind": "BONUS", "points": 5}
    for number, (step, rule) in enumerate(
        [
            ("earning", {"kind": "MULTIPLIER", "multiplier": "2"}),
            ("earning", bonus | {"ends": "2020-01-31"}),
            ("earning", bonus | {"starts": "2099-01-01"}),
            ("earning", bonus | {"issuers": ["AIR"]}),
            ("members", bonus | {"tiers": ["NEW"]}),
            (None, bonus),
        ]
    ):
        desk.configure(earning_rules=[rule | {"id": number, "name": "Offer", "currency": "USD"}])
        assert first_step_to_do(desk) == step, rule


def test_a_member_counts_only_if_they_could_redeem(desk):
    desk.configure(redeemers=[TILL | {"redemptions": [{"id": "STATEMENT_CREDIT"}]}])
    desk.sql("UPDATE members SET email_book = :book", book='{"home": "a@example.com"}')
    assert first_step_to_do(desk) is None
    desk.sql("UPDATE members SET email_book = '{}'")
    assert first_step_to_do(desk) == "members"

    desk.configure(redeemers=[TILL])
    desk.sql("UPDATE members SET fraud_block = (loyalty_id <> '2001')")
    assert first_step_to_do(desk) is None
    desk.sql("UPDATE cards SET status = 'lost_or_stolen' WHERE loyalty_id = '2001'")
    assert first_step_to_do(desk) == "members"
