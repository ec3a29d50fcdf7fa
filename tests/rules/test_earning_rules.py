"""Earning rules through the program file and the rule API, and which version binds a purchase."""

import tomllib
from datetime import date, datetime
from decimal import Decimal

import pytest

from services.base import clock
from services.base.refusals import Refusal
from services.program.current import current_program
from services.rules import earning_warnings, earning_words, editing, lookup
from services.rules.earning_validation import validate
from services.rules.families import EARNING
from tests.earning.conftest import give_rules
from tests.harness.books import on
from tests.harness.desk import DATA, advance, all_at_once

sqlite_only = pytest.mark.engine("sqlite")

BASE = {"name": "Base", "kind": "SPEND", "currency": "USD", "points": 1, "per": "1.00"}
BONUS = {"name": "Bonus", "kind": "BONUS", "currency": "USD", "points": 100}
DOUBLE = {"name": "Double", "kind": "MULTIPLIER", "currency": "USD", "multiplier": "2"}
UNITS = {"name": "Units", "kind": "UNITS", "currency": "USD", "points": 5}

FILE = """
[tiering]
basis = "SPEND"
currency = "USD"
period = "YEAR"
thresholds = { TIER1 = 499.50 }

[[earning_rules]]
id = 1
name = "Fuel"
kind = "SPEND"
currency = "USD"
points = 3
per = 0.1
business_units = ["FUEL", "GROCERY"]
starts = 2031-03-01T14:00:00Z
ends = 2031-03-31
hours = "9:00 - 17:30"
"""


def apply(desk, text, **options):
    whole = (DATA / "program.toml").read_text() + text
    return desk.run("program", "apply", "-", stdin=whole, **options)


def points_at(desk, instant, **options):
    with desk.context():
        rules = current_program().earning.at(instant, **options)
        return [each.terms.points for each in rules if each.terms.is_active]


def approve(desk, rule_id):
    with desk.context():
        proposal = lookup.get_rule(EARNING, rule_id).pending_at(clock.now())
        editing.approve(EARNING, rule_id, proposal.id, desk.actor("max"))


def test_the_file_creates_rules_once_and_exports_them_as_they_load(desk):
    applied = apply(desk, FILE)
    assert "Changed: tiering." in applied.stdout and "Created earning rules: 1." in applied.stdout
    assert "Earning rule 1: It can never pay, as no issuer takes purchases" in applied.stderr

    exported = desk.run("program", "export").stdout
    [rule] = tomllib.loads(exported)["earning_rules"]
    assert (rule["per"], rule["hours"], rule["ends"]) == ("0.10", "09:00-17:30", date(2031, 3, 31))
    assert rule["starts"] == datetime.fromisoformat("2031-03-01T09:00")  # in Toronto
    again = desk.run("program", "apply", "-", stdin=exported)
    assert again.stdout == "No change.\n" and "differs" not in again.stderr

    assert "Earning rule 1 exists and differs" in apply(desk, FILE.replace("= 3", "= 4")).stderr
    assert apply(desk, "").stdout == "Changed: tiering.\n"
    assert desk.rule_api("getEarningRule/1")["points"] == 3
    assert desk.rule_api("getRedemptionRule/1")["numberOfPoints"] == 1


@sqlite_only
def test_a_bad_file_names_the_key_and_applies_nothing(desk):
    voucher = """
        [[vouchers]]
        id = "FIVE"
        name = "Five off"
        redeemer_id = "STORES"
        business_unit = "FUEL"
        points = 500
        amount = "5.00"
        currency = "USD"
        valid_for = "30d"
    """
    for text, said in (
        (FILE.replace("id = 1\n", ""), "earning_rules.0.id"),
        (FILE + FILE[FILE.index("[[") :], "earning_rules.1.id"),
        (
            FILE + "minimum = 5",
            "earning_rules.0.minimum: This key is unknown. Is it minimum_spend?",
        ),
        (FILE.replace("2031-03-31", "17:00:00"), "earning_rules.0.ends"),
        (FILE.replace("0.1", "nan"), "earning_rules.0.per"),
        (FILE.replace('"USD"', '"ABC"', 1), "tiering.currency"),
        (voucher.replace("STORES", "NOBODY"), "vouchers.0.redeemer_id"),
        (voucher.replace("STORES", "CHARITY"), "where CHARITY does not redeem"),
        (voucher.replace("5.00", "5.001"), "vouchers.0.amount"),
        (voucher.replace("USD", "ABC"), "vouchers.0.currency"),
        (voucher + 'tiers = ["GOLD"]', "vouchers.0.tiers"),
        (voucher * 2, "vouchers.1.id"),
    ):
        assert said in apply(desk, text, fails=True).stderr, said
    assert apply(desk, "").stdout == "No change.\n"
    assert apply(desk, voucher).stdout == "Changed: vouchers.\n"


@sqlite_only
def test_an_export_leaves_out_what_is_retired(desk):
    give_rules(desk, BASE | {"tiers": ["TIER1", "TIER2"]}, BONUS | {"tiers": ["TIER2"]})
    assert "Earning rule 2 cannot pay" in apply(desk, "").stderr
    exported = tomllib.loads(desk.run("program", "export").stdout)["earning_rules"]
    assert [(each["id"], each["tiers"]) for each in exported] == [(1, ["TIER1"])]
    assert desk.rule_api("updateEarningRuleStatus", {"id": 2, "status": "DISABLED"}).status == 200


@sqlite_only
def test_each_bad_key_is_blamed(desk):
    bad = [
        *(BASE | {"name": each} for each in (None, " ", 5, "x" * 256, "a\0")),
        *(BASE | {"points": each} for each in (None, 0, True, "5", Decimal("1.5"), 10**9 + 1)),
        *(BASE | {"per": each} for each in (None, "0", "-1", "0.001", "1e3", [], 10**8)),
        *(UNITS | {"per": each} for each in ("0", "0.0005")),
        *(DOUBLE | {"multiplier": each} for each in (None, 1, "0.5", "1.0005", 1001)),
        *(BASE | {"hours": each} for each in ("16-18", "16:00-16:00", "24:00-01:00", "9:00-9:60")),
        *(BASE | {"skus": each} for each in ([], "TEA", [1], [" "], ["x" * 256], ["A"] * 2001)),
        *(BASE | {"starts": each} for each in ("soon", "2031-02-30", 20310301, "9999-12-31")),
        BASE | {"starts": "2031-03-02", "ends": "2031-03-01"},
        BASE | {"starts": "2031-03-02", "ends": "2031-03-02T00:00"},
        BASE | {"every": "WEEK"},
        *({"kind": "EXTRA"}, {"currency": "usd"}, {"status": "ON"}, {"multiplier": "2"}),
        *({"days": ["SATURDAY"]}, {"tiers": ["GOLD"]}, {"issuers": ["X"]}, {"group": ""}),
        *({"business_units": ["grocery"]}, {"max_points": 0}, {"minimum_spend": "-1"}),
        BONUS | {"per": "1"},
        DOUBLE | {"points": 1},
    ]
    with desk.context():
        program = current_program()
        for draft in bad:
            whole = draft if "name" in draft else BASE | draft
            good = next((r for r in (BONUS, DOUBLE, UNITS) if r["name"] == whole["name"]), BASE)
            blamed = [key for key in whole if key not in good or whole[key] is not good[key]][-1]
            with pytest.raises(Refusal) as refused:
                validate(program, whole)
            assert list(refused.value.fields) == [blamed], draft


@sqlite_only
def test_a_rule_is_said_back_in_a_sentence(desk):
    said = [
        (BASE | {"business_units": ["FUEL"]}, "1 point for each $1.00 spent, at Fuel"),
        (
            UNITS | {"per": "0.5", "categories": ["FUEL"], "skus": ["OIL"], "max_points": 50},
            "5 points for each 0.5 units of FUEL or OIL, up to 50 points a purchase",
        ),
        (
            DOUBLE | {"days": ["SUN", "SAT"], "hours": "22:00-02:00", "except_skus": ["TEA"]},
            "2 times the base points on anything except TEA, "
            "on Saturdays and Sundays from 22:00 to 02:00",
        ),
        (
            BONUS
            | {"minimum_spend": 50, "times": 2, "every": "WEEK", "ends": "2031-12-31"}
            | {"tiers": ["TIER1"]},
            "100 bonus points for spending $50.00 or more, for members in tier Turquoise, "
            "until Dec 31, 2031, twice a week for each member",
        ),
    ]
    with desk.context():
        program = current_program()
        for draft, sentence in said:
            assert earning_words.in_words(program, validate(program, draft)) == sentence


@sqlite_only
def test_a_rule_that_can_never_pay_or_pays_too_much_is_warned_of(desk):
    on("03-10")  # a Monday. A point is worth a cent.
    base = BASE | {"business_units": ["GROCERY"]}
    give_rules(desk, base, DOUBLE | {"group": "g"}, earning={"except_categories": ["TOBACCO"]})
    week = {"starts": "2031-03-10", "ends": "2031-03-14"}
    cases = [
        (BASE | {"points": 99}, None),
        (BASE | {"points": 101}, "$1.00 could earn 101 points, worth $1.01"),
        (BASE | {"points": 100}, "$10.00 could earn 1,010 points"),
        (BASE | {"points": 500, "max_points": 50}, None),
        (DOUBLE | {"multiplier": "100"}, None),
        (DOUBLE | {"multiplier": "101"}, "more than a purchase is worth"),
        (BONUS | {"minimum_spend": "1.00"}, None),
        (BONUS | {"minimum_spend": "0.99"}, "$0.99 could earn 100 points"),
        (BONUS, "with no minimum spend"),
        (BONUS | {"points": 100_001, "minimum_spend": 9000}, "is refused"),
        (UNITS, None),
        (UNITS | {"points": 5000}, "5,000 points, worth $50.00"),
        (BASE | {"ends": "2031-03-09"}, "Its end has passed"),
        (BASE | {"ends": "2031-03-09", "status": "DISABLED"}, None),
        (BASE | {"issuers": ["AIR"]}, "switched off for AIR"),
        (BASE | {"categories": ["tobacco"]}, "also excepted"),
        (BASE | {"skus": ["A"], "except_skus": ["a"]}, "also excepted"),
        (BASE | week | {"days": ["FRI"]}, None),
        (BASE | week | {"days": ["SAT"]}, "do not come round"),
        (BASE | week | {"ends": "2031-03-10T16:00", "hours": "16:00-18:00"}, "do not come round"),
        (DOUBLE | {"business_units": ["FUEL"]}, "no base rule in USD"),
        (DOUBLE | {"currency": "EUR"}, "no base rule in EUR"),
        (DOUBLE | {"group": "g", "days": ["SAT"]}, "always gives at least as much"),
        (DOUBLE | {"group": "g", "multiplier": "3"}, None),
    ]
    with desk.context():
        program = current_program()
        for draft, warning in cases:
            found = earning_warnings.before_saving(program, -1, validate(program, draft))
            assert [warning in each for each in found] == [True] if warning else not found, draft
        last = validate(program, base | {"status": "DISABLED"})
        assert "No rule would be left" in earning_warnings.before_saving(program, 1, last)[0]


def test_the_first_version_reaches_back_and_later_ones_start_when_they_do(desk):
    on("03-10")
    desk.rule_api("addEarningRule", BASE)
    advance(clock.DAY)
    saved_at, tomorrow = clock.now(), clock.now() + clock.DAY
    desk.rule_api("updateEarningRule", BASE | {"id": 1, "points": 2})
    with desk.context():
        editing.update(1, BASE | {"points": 3}, desk.actor("mia"), starts_at=tomorrow)
        editing.add(BONUS, desk.actor("mia"), starts_at=tomorrow)
    instants = (1, saved_at - 1, saved_at, tomorrow - 1, tomorrow)
    assert [points_at(desk, each) for each in instants] == [[1], [1], [2], [2], [3, 100]]

    advance(1)
    with desk.context():
        scheduled = lookup.get_rule(EARNING, 1).pending_at(clock.now()).id
        editing.withdraw(EARNING, 1, scheduled, desk.actor("max"))
        assert current_program().earning.versions([scheduled])[0].terms.points == 3
    assert points_at(desk, tomorrow) == [2, 100]
    assert points_at(desk, tomorrow, known_at=saved_at) == [3, 100]


def test_with_approvals_the_first_approved_version_reaches_back(desk):
    on("03-10")
    desk.configure(approvals={"rule_changes": True})
    added = desk.rule_api("addEarningRule", BASE)
    assert (added.status, added["status"]) == (202, "DISABLED")
    assert added["message"]["description"] == "EARNING_RULE_CHANGE_PENDING"
    assert desk.rule_api("updateEarningRule", BASE | {"id": 1}, "max").status == 409
    desk.rule_api("updateEarningRule", BASE | {"id": 1, "points": 2})
    assert points_at(desk, clock.now()) == []
    assert "earning_rules" not in desk.run("program", "export").stdout

    advance(clock.DAY)
    approve(desk, 1)
    desk.rule_api("updateEarningRule", BASE | {"id": 1, "points": 3})
    advance(clock.DAY)
    approve(desk, 1)
    assert [points_at(desk, each) for each in (1, clock.now() - 1, clock.now())] == [[2], [2], [3]]


def test_the_routes_mirror_those_of_redemption_rules(desk):
    def said(answer):
        return answer.status, answer.body["message"]["description"].removeprefix("EARNING_RULE_")

    sent = BONUS | {"minimumSpend": 99.5, "points": "100", "starts": "2031-03-01T09:30:00"}
    added = desk.rule_api("addEarningRule", sent | {"exceptSkus": ["A"], "times": 1})
    assert said(added) == (200, "CREATION_SUCCESS")
    [rule] = desk.rule_api("loyaltyEarningRules", user="cy")["records"]
    assert rule == added.body | {"message": None} == desk.rule_api("getEarningRule/1").body
    read = ("id", "points", "minimumSpend", "starts", "every", "skus", "createdUserName")
    assert [rule[key] for key in read] == [1, 100, "99.50", sent["starts"], "EVER", None, "mia"]

    locked = desk.rule_api("lockEarningRule", {"id": 1})
    assert locked["lockedByUserId"] == desk.actor("mia").user_id
    assert desk.rule_api("getRedemptionRule/1")["lockedByUserId"] is None
    assert said(desk.rule_api("updateEarningRule", rule, "max")) == (423, "LOCKED")
    desk.rule_api("unlockEarningRule", {"id": 1})
    changed = desk.rule_api("updateEarningRule", rule | {"points": 7}, "max")
    assert said(changed) == (200, "MODIFICATION_SUCCESS")
    assert said(desk.rule_api("updateEarningRule", rule | {"points": 8})) == (409, "STALE")
    assert desk.rule_api("updateEarningRule", rule | {"points": 7}).status == 200

    off = desk.rule_api("updateEarningRuleStatus", {"id": 1, "status": "DISABLED"})
    assert (off["status"], off["points"]) == ("DISABLED", 7)
    assert said(desk.rule_api("updateEarningRuleStatus", {"id": 1})) == (400, "INVALID")
    assert said(desk.rule_api("getEarningRule/2")) == (404, "NOT_FOUND")
    assert desk.rule_api("addEarningRule", BASE, "cy").status == 403
    wrong = desk.rule_api("addEarningRule", BASE | {"maxPoints": 0, "minimumspend": "5"})
    blamed = {each["name"] for each in wrong.body["message"]["parameters"]}
    assert (said(wrong), blamed) == ((400, "INVALID"), {"maxPoints", "minimumspend"})


def test_of_saves_that_race_one_wins_and_new_rules_get_an_id_each(desk):
    added = all_at_once(*[lambda: desk.rule_api("addEarningRule", BASE)] * 3)
    assert sorted(each["id"] for each in added) == [1, 2, 3]
    rule = desk.rule_api("getEarningRule/1").body
    saves = [
        lambda n=n: desk.rule_api("updateEarningRule", rule | {"points": n}) for n in (2, 3, 4)
    ]
    assert sorted(each.status for each in all_at_once(*saves)) == [200, 409, 409]
