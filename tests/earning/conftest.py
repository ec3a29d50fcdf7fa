import pytest

from services.base.actors import OPERATOR
from services.setup import changes
from tests.harness.books import on

POINT_A_DOLLAR = {"kind": "SPEND", "points": 1, "per": "1.00"}


def give_rules(desk, *rules, **sections):
    """Lets the shop take purchases. The rules are numbered from 1."""

    def change(document):
        document["issuers"][0]["purchases"] = True
        document["issuers"][0]["rewards"][1]["qualifies"] = True
        document["tiers"] |= {"TIER2": "Sapphire", "STAFF": "Staff"}
        document["earning_rules"] = [
            {"id": n, "name": f"Rule {n}", "currency": "USD"} | rule
            for n, rule in enumerate(rules, 1)
        ]
        document |= sections

    with desk.context():
        changes.edit(change, OPERATOR)


@pytest.fixture
def shop(desk):
    """Sets the rules on Monday 10 March 2031. Its till serves a member who has nothing."""

    def set_up(*rules, card="1004", **sections):
        on("03-10")
        give_rules(desk, *(rules or [POINT_A_DOLLAR]), **sections)
        return desk.till(card)

    return set_up
