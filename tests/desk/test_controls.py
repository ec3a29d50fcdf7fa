"""Every way in which staff can create points, destroy them, hand them over or alter their worth.

A new way belongs in WAYS. Each needs a guard, an audit row and a line in the Staff actions report.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC

import pytest

from services.base import clock, days
from services.desk import adjustments
from tests.desk.steps import REWARDS, Staff, give_tier_a_rate, latest
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.vouchers.steps import buy, offer

pytestmark = pytest.mark.engine("sqlite")

TIGHT = {"per_reward": 500, "per_day": 500}
# Guards that are not a kind of limited act.
SECOND_MANAGER = "waits for a second manager"
ADMINS_ONLY = "refused to everyone but an admin"
REVIEWED = "cannot wait, so it is reported with the balance at stake"


@dataclass
class Way:
    name: str
    who: str
    act: Callable
    guard: str  # the kind of act that waits past a limit, or one of the above
    audited: str
    reported: str
    given: Callable = lambda admin: None


def written_off(admin):
    admin.close("1003", write_off=True)
    admin.on("1003", "status", status="active", reason="Came back")


def heir_without_privilege(admin):
    admin.on("2002", "household/privileges", place="contributes")


def better_tier(admin):
    give_tier_a_rate(admin.desk, "0.02")


def earning_rule(admin):
    give_rules(admin.desk, POINT_A_DOLLAR)


def purchase(admin):
    earning_rule(admin)
    admin.desk.till("1003").buy("501.00")


def with_voucher(admin):
    offer(admin.desk)
    buy(admin.desk.till("1003"), "TWELVE")


def in_two_years():
    return days.months_after(days.of(clock.now(), UTC), 24)


def send(path, **typed):
    def act(staff):
        page = staff.console.send(path, **typed)
        return page.submit(confirm=True) if page.html.css("[name=confirm]") else page

    return act


def on(card, action, /, **typed):
    return lambda staff: staff.on(card, action, **typed)


def merge(card, into):
    return on(into, f"merge?other={card}")


def void(kind):
    return lambda staff: staff.void(latest(staff.desk, kind, "1003"))


def upload(kind, rows, **options):
    return lambda staff: staff.upload(kind, rows, **options)


BIG_LIST = f"{REWARDS}1003,GROCERY,SHOP,GOODWILL,501"
WHY = {"reason": "Asked to"}
ISSUED, VOIDED, LISTED = "reward.issued", "transaction.voided", "import.started"
POOLED, CLOSED, EDITED = "household.changed", "member.closed", "member.edited"
RULE = (SECOND_MANAGER, "rule.change_proposed", "Rule change proposed")
SETTING = (SECOND_MANAGER, "program.changed", "Program changed")
# fmt: off
WAYS = [
    # Creating points
    Way("reward", "cy", lambda s: s.reward("1003", 501), "reward", ISSUED, "Reward"),
    Way("missed receipt", "cy", lambda s: s.receipt("1003", "501").submit(), "purchase",
        "purchase.entered", "Missed purchase", given=earning_rule),
    Way("void a redemption", "cy", void("ADHOC_REDEEM"), "void", VOIDED, "Void",
        given=lambda admin: admin.desk.till("1003").spend(600)),
    Way("cancel a voucher", "cy", send("/vouchers/1/cancel", **WHY), "cancel_voucher",
        "voucher.cancelled", "Voucher cancellation", given=with_voucher),
    Way("void a write-off", "mia", void("WRITE_OFF"), "void", VOIDED, "Void", given=written_off),
    Way("list of rewards", "mia", upload("rewards", BIG_LIST), "import", LISTED, "Import"),
    Way("list with a partner's code", "mia",
        upload("rewards", f"{REWARDS}1003,GROCERY,SHOP,WELCOME,1"), "import", LISTED, "Import"),
    Way("list of opening balances", "mia",
        upload("members", "loyalty_id,opening_balance\n7001,501"), "import", LISTED, "Import"),
    Way("group reward", "mia", lambda s: s.reward_group(51), "import", LISTED, "Group reward"),
    Way("partner's credentials", "mia", send("/partners/new", name="Mine", issuers=["SHOP"]),
        ADMINS_ONLY, "partner.added", "Partner added"),
    Way("higher limits", "mia", send("/program/edit/csr-limits", per_day="9000"),
        ADMINS_ONLY, "program.changed", "Program changed"),
    Way("approvals off", "mia", send("/program/edit/approvals", rule_changes=False),
        ADMINS_ONLY, "program.changed", "Program changed"),

    # Destroying them
    Way("deduction", "cy", lambda s: s.reward("1003", 501, direction="take"), "reward",
        ISSUED, "Deduction"),
    Way("void a reward", "cy", void("ADHOC_REWARD"), "void", VOIDED, "Void",
        given=lambda admin: admin.desk.till("1003").reward(501)),
    Way("return", "cy",
        lambda s: s.take_back(latest(s.desk, "PURCHASE", "1003"), everything=True).submit(),
        "return", "return.entered", "Return", given=purchase),
    Way("void an opening balance", "mia", void("OPENING_BALANCE"), "void", VOIDED, "Void"),
    Way("write off", "mia", on("1003", "close", write_off=True, **WHY), "closing",
        CLOSED, "Closing and write-off"),
    Way("write off a closed account", "mia", on("1003", "close", write_off=True, **WHY),
        "closing", CLOSED, "Closing and write-off", given=lambda admin: admin.close("1003")),
    Way("close with points left", "mia", on("1003", "close", **WHY), "closing",
        CLOSED, "Closing an account"),
    Way("list that closes an account", "mia",
        upload("members", "loyalty_id,status\n1003,closed", update_status=True),
        "import", LISTED, "Import"),
    Way("undo an import", "mia", lambda s: s.undo("/imports/2"), "undo_import",
        "import.undone", "Undoing an import", given=upload("rewards", BIG_LIST)),
    Way("undo a group reward", "mia", lambda s: s.undo("/imports/2"), "undo_import",
        "import.undone", "Undoing a group reward", given=lambda admin: admin.reward_group(51)),
    Way("cancel an account", "cy", on("1003", "status", status="cancelled", **WHY),
        REVIEWED, "member.status_changed", "Member status changed"),
    Way("shorter expiry", "mia", send("/program/edit/expiry", after_months="1"), *SETTING),
    Way("expiry by inactivity", "mia", send("/program/edit/expiry", inactive_months="1"), *SETTING),

    # Putting them in other hands
    Way("add a rich member", "cy", on("1004", "household/add", member="1003"), "household_join",
        POOLED, "Joining a household"),
    Way("join a rich household", "cy", on("2001", "household/add", member="1004", can_redeem=True),
        "household_join", POOLED, "Joining a household to redeem from it"),
    Way("grant the privilege", "cy", on("2004", "household/privileges", place="redeems"),
        "household_role", POOLED, "Gaining the privilege to redeem"),
    Way("make the primary", "cy", on("2004", "household/privileges", place="primary"),
        "household_role", POOLED, "Becoming the primary"),
    Way("remove the primary", "cy", on("2001", "household/remove", **WHY), "household_leave",
        POOLED, "Leaving a household", given=heir_without_privilege),
    Way("close an empty primary", "mia", on("2001", "close", **WHY), "closing",
        CLOSED, "Closing an account",
        given=lambda a: (heir_without_privilege(a), a.reward("2001", 3000, direction="take"))),
    Way("list that forms a household", "mia",
        upload("members", "loyalty_id,household,household_role\n1004,H,PRIMARY\n1003,H,SECONDARY"),
        "import", LISTED, "Import"),
    Way("merge a rich member away", "cy", merge("1003", "1004"), "merge", "member.merged", "Merge"),
    Way("merge into a rich member", "cy", merge("1004", "1003"), "merge", "member.merged", "Merge"),
    Way("merge into a rich household", "cy", merge("1004", "2004"), "merge", "member.merged",
        "Merge", given=lambda admin: admin.on("2004", "household/privileges", place="redeems")),
    Way("issue a voucher", "cy", on("1003", "vouchers/new", voucher="TWELVE", **WHY), "voucher",
        "voucher.issued", "Voucher TWELVE", given=with_voucher),
    Way("transfer", "cy", lambda s: s.transfer("1003", "tom@", 501).submit(), "transfer",
        "points.transferred", "Transfer"),
    Way("redeem", "cy", lambda s: s.redeem("1003", 501).submit(), "redemption",
        "points.redeemed", "Redemption"),
    Way("replace the card", "cy", on("1003", "replace-card", new_card="9999", **WHY),
        REVIEWED, "card.replaced", "Card replaced"),
    Way("revive a stolen card", "cy", on("3003", "card-status", status="active", **WHY),
        REVIEWED, "card.status_changed", "Card status changed"),
    Way("change an identifier", "cy", on("1003", "edit", external_id="MINE"),
        REVIEWED, EDITED, "Member edited"),
    Way("change where credits go", "cy", on("1003", "edit", email_book="bank=me@example.com"),
        REVIEWED, EDITED, "Member edited"),
    Way("register a card", "cy", send("/members/new", first_name="Me", card="3001"),
        REVIEWED, "member.enrolled", "Member enrolled"),
    Way("revive an account", "cy", on("3002", "status", status="active", **WHY),
        REVIEWED, "member.status_changed", "Member status changed"),
    Way("lift a fraud block", "cy", on("3004", "fraud-block/lift", **WHY),
        REVIEWED, "member.fraud_block_changed", "Member fraud block changed"),

    # Changing what they are worth. tests/setup/test_proposals.py has every setting.
    Way("member's tier", "cy", on("1003", "edit", tier="TIER1"), "tier_change",
        EDITED, "Change to tier TIER1", given=better_tier),
    Way("tier with a last day", "cy", on("1003", "tier", tier="TIER1", until="2099-01-01"),
        "tier_change", EDITED, "Change to tier TIER1", given=better_tier),
    Way("list of tiers", "mia", upload("members", "loyalty_id,tier\n1003,TIER1"),
        "import", LISTED, "Import", given=better_tier),
    Way("extend a last day", "mia", lambda s: s.extend("1003", in_two_years()), "extension",
        "points.extended", "Extension",
        given=lambda admin: admin.desk.configure(expiry={"after_months": 12})),
    Way("edit a rule", "mia", send("/rules/1/edit", amount="0.02"), *RULE),
    Way("edit a rule by the API", "mia", lambda s: s.desk.edit_rule(1, numberOfPoints=2), *RULE),
    Way("disable a rule", "mia", send("/rules/1/disable"), *RULE),
    Way("category", "mia",
        send("/program/edit/redemption?owner=STORES&key=AT_TILL", category="GIFT_CARDS"), *SETTING),
    Way("merchant id", "mia",
        send("/program/edit/business-unit?key=GROCERY", merchant_id="9"), *SETTING),
    Way("catalogue price", "mia",
        send("/program/edit/item?owner=STORES&key=CAP", points="1"), *SETTING),
    Way("voucher's value", "mia", send("/program/edit/voucher?key=FIVE", amount="50"), *SETTING,
        given=with_voucher),
    Way("retire a tier", "mia", send("/program/retire/tier?key=TIER1"), *SETTING),
    Way("time zone", "mia", send("/program/edit/identity", time_zone="America/Detroit"), *SETTING),
]
# fmt: on


def state(desk):
    rows = [desk.sql(f"SELECT * FROM {table} ORDER BY 1") for table in ("cards", "partners")]
    return desk.ledger_state(), desk.run("program", "export").stdout, rows


def test_every_kind_of_limited_act_is_listed():
    assert set(adjustments.ACTS) <= {way.guard for way in WAYS}


@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.name)
def test_a_way_is_guarded_audited_and_reported(desk, way):
    admin, staff = Staff(desk, "ada"), Staff(desk, way.who)
    way.given(admin)
    desk.configure(staff_limits={"csr": TIGHT, "manager": TIGHT}, approvals={"rule_changes": True})
    before = state(desk)

    if way.guard == ADMINS_ONLY:
        with pytest.raises(AssertionError, match=r"does not allow this|Only an admin"):
            way.act(staff)  # the page has a refusal in place of the form
        way.act(staff := admin)
    else:
        way.act(staff)
    if way.guard not in (ADMINS_ONLY, REVIEWED):
        assert state(desk) == before
        waiting = desk.sql("SELECT kind FROM adjustments WHERE state = 'pending'")
        assert waiting == ([] if way.guard == SECOND_MANAGER else [(way.guard,)])
        admin.approve()

    assert state(desk) != before
    assert desk.audited(way.audited)[-1] == staff.name
    [line] = (
        line
        for line in admin.report("staff-actions")
        if (line["Staff"], line["Action"]) == (staff.name, way.reported)
    )
    if way.guard == REVIEWED:
        assert int(line["Balance then"]) == desk.member(line["Card"]).balance > 0
    elif way.guard in adjustments.ACTS:
        assert (line["Outcome"], line["Decided by"]) == ("Approved", "ada")
        assert line["Points"] or line["Moved"]
