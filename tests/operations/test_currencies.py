"""Stored amounts outlive ISO 4217's list."""

from decimal import Decimal

import pytest
from iso4217 import Currency

from services.base import money
from tests.harness.desk import DATA

pytestmark = pytest.mark.engine("sqlite")


def test_every_currency_would_keep_its_minor_unit_if_it_were_withdrawn(monkeypatch):
    listed = {each.code: each.exponent for each in Currency if each.exponent is not None}
    monkeypatch.setattr(money, "CURRENCIES", {})
    assert {code: money.decimals(code) for code in listed} == listed


@pytest.mark.parametrize(("code", "places", "value"), [("BGN", 2, "5.00"), ("KWD", 3, "5.000")])
def test_a_rule_in_a_withdrawn_currency_goes_on_working(
    engine, new_desk, monkeypatch, code, places, value
):
    desk = new_desk(engine).set_up(members=False)
    desk.run("import", "members", DATA / "members.csv")
    desk.sql(
        "UPDATE rule_versions SET currency = :code, points = 100, amount_minor = :one",
        code=code,
        one=10**places,
    )
    desk.configure(limits={"max_reward": 99_999})  # which has the workers read the rules again
    till = desk.till("1003")
    spent, token = till.spend(500), till.reserve(500)["reservationToken"]
    monkeypatch.delitem(money.CURRENCIES, code, raising=False)  # as a newer iso4217 does

    issued = desk.rule_api("getRedemptionRule/1")["amountIssued"]
    assert (Decimal(issued["amount"]), issued["currency"]["currencyCode"]) == (1, code)
    assert issued["currency"]["numOfDecimalPlaces"] == str(places)
    assert value in str(till.reserve(500).body)
    assert (till.redeem(token).status, till.void(spent).status, len(till.history())) == (
        200,
        200,
        4,
    )
    assert f"{value},{code}" in desk.run("export", "transactions").stdout
    exported = desk.run("program", "export").stdout
    assert desk.run("program", "apply", "-", stdin=exported).stdout == "No change.\n"

    console = desk.console("mia")
    for path in ("/rules", "/rules/1", "/dashboard/figures", "/reservations", desk.page_of("1003")):
        assert console.get(path).status == 200, path
    assert console.get("/rules/1/edit").values("Save")["currency"] == code
    for status in ("DISABLED", "ACTIVE"):
        changed = desk.edit_rule(1, redemptionRuleStatus={"name": status})
        assert changed["redemptionRuleStatus"]["name"] == status
