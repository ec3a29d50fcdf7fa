"""The earning rules' screens, without JavaScript."""

import pytest

from blueprints.console.rules import offers
from services.base import clock
from services.reports import earning_cost
from services.rules import editing
from tests.earning.conftest import give_rules
from tests.harness.books import on
from tests.rules.test_earning_rules import BASE, BONUS, DOUBLE, UNITS, sqlite_only


@pytest.fixture
def mia(desk):
    """A manager on Monday 10 March 2031, with a point for each dollar. A point is worth a cent."""
    on("03-10")
    give_rules(desk, BASE)
    return desk.console("mia")


def open_editor(console, rule_id=1):
    return console.get(f"/earning-rules/{rule_id}").submit("Edit")


def stored(desk, rule_id, *keys):
    rule = desk.rule_api(f"getEarningRule/{rule_id}")
    return [rule[key] for key in keys]


def cost_of(editor, **typed):
    return " ".join(editor.submit("Preview the impact", **typed).texts("#impact"))


@sqlite_only
def test_each_starting_point_saves_as_it_is_and_starts_today(desk, mia):
    for rule_id, offer in enumerate(offers.NAMES, 2):
        editor = mia.get(f"/earning-rules/new?offer={offer}")
        assert editor.submit("Save").path == f"/earning-rules/{rule_id}", offer
        assert stored(desk, rule_id, "starts") == ["2031-03-10"]
    assert mia.get("/earning-rules/new?clone=1").values("Save")["starts"] == "2031-03-10"
    assert "2 times the base points, on Saturdays and Sundays" in mia.get("/earning-rules").text


@sqlite_only
def test_the_form_reads_every_key_and_keeps_what_was_typed_when_it_is_wrong(desk, mia):
    typed = {
        **{"name": "Tea", "kind": "BONUS", "points": "1,000", "per": "left over"},
        **{"skus": 'TEA, "A,B"\r\nC', "minimum_spend": "20", "days": ["SAT", "SUN"]},
        **{"ends": "2031-04-01", "ends_clock": "12:30", "tiers": ["NONE"], "hours": "teatime"},
    }
    refused = mia.get("/earning-rules/new").submit("Save", **typed)
    assert (refused.status, list(refused.errors)) == (422, ["hours"])
    checked = mia.post("/earning-rules/check", **refused.values("Save") | {"hours": ""})
    assert checked.texts(".wording")[0].startswith("1,000 bonus points for spending $20.00 or more")

    refused.submit("Save", hours="15:00-16:00")
    assert stored(desk, 2, "points", "per", "skus", "days", "ends", "tiers") == [
        *(1000, None, ["TEA", "A,B", "C"], ["SAT", "SUN"], "2031-04-01T12:30:00", ["NONE"])
    ]


@sqlite_only
def test_an_untouched_form_changes_nothing(desk, mia):
    odd = {"days": ["SUN", "MON"], "skus": ['5" pot, red'], "starts": "2031-01-01T08:00:30"}
    desk.rule_api("addEarningRule", UNITS | odd | {"tiers": ["TIER2", "NONE"], "per": "0.125"})
    assert "Nothing in earning rule 2 changed" in open_editor(mia, 2).submit("Save").text


@sqlite_only
def test_a_warning_must_be_confirmed(desk, mia):
    warned = open_editor(mia).submit("Save", points="200")
    assert "$1.00 could earn 200 points, worth $2.00" in warned.text
    assert stored(desk, 1, "points") == [1]
    warned.submit("Save", confirm=True)
    assert stored(desk, 1, "points") == [200]
    assert "No rule would be left" in mia.get("/earning-rules/1/disable").text


def test_a_lost_lock_and_a_stale_form_merge_as_for_redemption_rules(desk, mia):
    mine = open_editor(mia)
    theirs = desk.console("max").send("/earning-rules/1/take-over", reason="Urgent")
    typed = {"points": "2", "days": ["MON", "TUE"]}
    assert "max has held this rule's lock" in mine.submit("Save", **typed).text
    theirs.submit("Save", days=["SAT"], tiers=["NONE", "TIER1"], skus="TEA")

    merged = mine.submit("Save", **typed)
    assert "Theirs is Saturday. Yours, Monday, Tuesday, would replace it" in merged.text
    merged.submit("Save")
    assert stored(desk, 1, "points", "days", "tiers", "skus", "lockedByUserId") == [
        *(2, ["MON", "TUE"], ["NONE", "TIER1"], ["TEA"], None)
    ]


def test_a_proposal_waits_under_approvals_for_another_manager(desk, mia):
    desk.configure(approvals={"rule_changes": True})
    till, other = desk.till("1004"), desk.console("max")
    mia.get("/earning-rules/new?offer=welcome").submit("Propose")
    queue = other.get("/approvals")
    assert "Earning rule 2" in queue.text and "Welcome bonus" in queue.text
    assert queue.texts(".links .count") == ["1 waiting"]
    assert till.buy("10.00")["pointsEarned"] == 10

    approve = other.get("/earning-rules/2").html.css_first("[href$=approve]").attributes["href"]
    assert "Another manager must decide" in mia.send(approve).text
    other.send(approve)
    assert till.buy("10.00")["pointsEarned"] == 260


@sqlite_only
def test_a_basket_is_tried_against_the_draft(desk, mia):
    desk.rule_api("addEarningRule", BONUS | {"minimumSpend": "100.00"})
    desk.configure(earning={"except_categories": ["TOBACCO"]})
    editor = mia.get("/earning-rules/new?offer=weekend")
    basket = {"basket-lines-0-amount": "95.50", "basket-lines-1-amount": "30"}
    basket["basket-lines-1-category"] = "tobacco"

    def tried(**typed):
        page = mia.post("/earning-rules/try", **editor.values("Save") | basket | typed)
        return page.texts("li") or page.texts(".notice")

    assert tried() == [
        "Double points at weekends This draft +95",
        "Base +95",
        "Bonus $4.50 short of the $100.00 minimum 0",
    ]
    assert "Only on Saturday or Sunday" in tried(**{"basket-day": "2031-03-10"})[0]
    assert tried(**{"basket-paid": "62.75"})[1] == "Base +47"
    assert tried(**{"basket-lines-1-amount": "1.001"})[0].startswith("Line 2: The amount")
    assert editor.submit("Save", **{"basket-lines-0-amount": "x"}).path == "/earning-rules/3"


def test_a_draft_is_costed_on_past_purchases_after_returns(desk, mia):
    often, once = desk.till("1004"), desk.till("2001")
    on("03-03")
    brought_back = often.buy("120.00")
    often.give_back(brought_back, amount="30.00")  # so no bonus, which frees that week's turn
    often.buy("100.00"), often.buy("150.00"), once.buy("40.00"), once.buy("900", currency="EUR")
    on("03-10")
    often.buy("200.00")

    console = desk.console("mia")
    cost = cost_of(console.get("/earning-rules/new?offer=basket"))
    assert "On 5 purchases" in cost and "sample" not in cost and "as if it had run" in cost
    assert "580 → 1,580" in cost and "$5.80 → $15.80" in cost and "sales of $580.00" in cost
    assert "1 would earn more, and 0 less" in cost and "540 → 1,540" in cost

    fortnight = {"starts": "2031-04-01", "ends": "2031-04-14"}
    cost = cost_of(console.get("/earning-rules/new?offer=basket"), **fortnight)
    assert "over the 14 days that it runs About +2," in cost

    editor = open_editor(console)
    assert "580 → 580 no change" in cost_of(editor)
    assert "580 → 200" in cost_of(editor, starts="2031-03-04")
    assert "0 would earn more, and 2 less" in cost_of(editor, status="DISABLED")


@sqlite_only
def test_the_editor_points_out_what_is_probably_misspelt(desk, mia):
    sold = desk.till("1004").buy([("A", 1, "10.00", "FRESH_FISH")], storeId="Main")
    desk.rule_api("addEarningRule", DOUBLE | {"group": "boost", "categories": ["FRESH_FISH"]})
    for page in ("/earning-rules", f"/transactions/{sold['transactionId']}"):
        assert "FRESH_FISH" in mia.get(page).text  # as it must be typed

    editor = mia.get("/earning-rules/new?offer=basket")
    cost = cost_of(editor, categories="fresh_fish, Fresh Fish", except_skus="a", stores="MAIN, 9")
    assert "None of them has the category “Fresh Fish” or store “9”." in cost
    assert "None of them" not in cost_of(editor, categories="fresh_fish")
    checked = mia.post(
        "/earning-rules/check", **editor.values("Save") | {"name": "", "group": "Boost"}
    )
    assert "bonus points for spending" in checked.text and "not the group “boost”" in checked.text
    assert list(editor.submit("Save", name="").errors) == ["name"]


def test_a_cost_says_when_it_rests_on_a_sample(desk, mia, monkeypatch):
    monkeypatch.setattr(earning_cost, "MOST_PURCHASES", 2)
    for card in ("1004", "2001"):
        desk.till(card).buy("10.00"), desk.till(card).buy("10.00")
    assert (desk.member("1004").id - desk.member("2001").id) % 2
    cost = cost_of(open_editor(mia), points="3")
    assert "On 4 purchases" in cost and "a sample of 2" in cost
    assert "40 → 120" in cost and "About 2 would earn more" in cost


@sqlite_only
def test_the_calendar_follows_dates_days_and_scheduled_changes(desk, mia):
    desk.rule_api("addEarningRule", DOUBLE | {"days": ["SAT", "SUN"], "ends": "2031-03-15"})
    desk.rule_api("addEarningRule", BONUS | {"starts": "2031-03-30T18:00", "ends": "2031-04-02"})
    with desk.context():
        stop = clock.now() + 10 * clock.DAY
        editing.update(1, BASE | {"status": "DISABLED"}, desk.actor("max"), starts_at=stop)
    march = mia.get("/earning-rules/calendar")
    assert march.texts(".runs small") == ["Days 1–20", "Days 1–2, 8–9, 15", "Days 30–31"]
    assert len(march.html.css(".strip .part")) == 2
    assert mia.get("/earning-rules/calendar?month=2031-04").texts(".runs a") == ["Bonus"]
    assert mia.get("/earning-rules/calendar?month=soon").status == 400


def test_the_report_says_what_each_rule_gave_and_took_back(desk):
    on("03-10")
    big, small = BONUS | {"points": 1000, "minimum_spend": 100}, BONUS | {"name": "=Small"}
    rules = BASE, big | {"group": "g"}, small | {"group": "g"}
    give_rules(desk, *rules, earning={"shortfall": "FORGIVE"})
    till = desk.till("1004")
    purchase = till.buy("120.00")
    till.spend(1000)
    on("03-11")
    desk.till("1004").give_back(purchase, amount="30.00")

    def report(since):
        path = f"/earning-rules/report.csv?since={since}&until=2031-03-11"
        return desk.console("aud").get(path).response.text.splitlines()[1:]

    assert report("2031-03-10") == [
        "1,Base,1,120,1,30,0,90,",
        "2,Bonus,1,1000,1,1000,0,0,",
        "3,'=Small,0,0,1,0,100,100,",
        "Total,,1,1120,1,1030,100,190,810",
    ]
    assert report("2031-03-11")[-1] == "Total,,0,0,1,1030,100,-930,810"
