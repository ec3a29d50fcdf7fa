"""Merging at the desk, and finding likely duplicates."""

import json

import pytest

from tests.desk.steps import Staff
from tests.harness.books import load

one_engine = pytest.mark.engine("sqlite")

ALIKE = """\
loyalty_id,first_name,last_name,email,phone
7001,Thomas,O'Hara,,+14165550112
7002,COTE,Renee,renee+shop@example.org,
7003,,,i.da@example.com,
"""


def comparing(staff, card, into):
    return staff.console.get(f"{staff.desk.page_of(into)}/merge?other={card}")


def pairs(page):
    return [link.removeprefix("Compare cards ") for link in page.texts(".pairs a.btn")]


@one_engine
def test_the_preview_is_what_the_merge_does_and_the_timeline_has_both_histories(desk):
    cy = Staff(desk, "cy")
    cy.on("1002", "note", note="Prefers letters")
    desk.till("1002").reserve(500)
    before = desk.ledger_state()
    preview = comparing(cy, "tom@example", "1003")
    rows = {
        cells[0]: cells[1:]
        for cells in zip(*[iter(preview.texts("tbody th, tbody td"))] * 4, strict=True)
    }
    assert rows["Balance"] == ("600", "3,000", "3,600")
    assert rows["Available"] == ("100", "3,000", "3,100")
    assert rows["Email"] == ("tom@example.com", "ida@example.com", "ida@example.com")
    assert rows["Tier"][0] == rows["Tier"][2] != "—"
    assert desk.ledger_state() == before

    merged = preview.submit("Merge", note="Gave both card numbers")
    assert desk.till("1003").points() == (3600, 3100)
    for line in ("Prefers letters", "Card 1002 merged into card 1003, with 600 points", "Hold"):
        assert line in merged.text
    assert merged.texts("#timeline .num small") == ["Balance 3,600", "Balance 600"]
    assert "one already" in preview.submit("Merge").text
    assert cy.console.get("/members?q=tom@example.com&go").path == desk.page_of("1003")
    assert not cy.on("1003", "edit", email="tom@example.com").errors
    assert desk.member("1003").email == "tom@example.com"


@one_engine
def test_a_preview_does_not_merge_an_account_that_it_did_not_show(desk):
    preview = comparing(Staff(desk, "ada"), "1004", "1003")
    desk.run("merge", "1004", "001001")
    assert "has just been merged" in preview.submit("Merge").text
    assert desk.balances("1003", "001001") == [3000, 12000]


@one_engine
def test_a_waiting_reward_follows_a_merge_and_a_waiting_merge_does_not(desk):
    cy, mia = Staff(desk, "cy"), Staff(desk, "mia")
    cy.reward("1004", 2500)
    assert "sent for approval" in comparing(cy, "1004", "001001").submit("Send for approval").text
    desk.run("merge", "1004", "1003")
    assert cy.console.get(desk.page_of("1003")).text.count("awaits approval") == 2

    mia.approve()
    assert "Card 1004 has been merged into another account since" in mia.approve().text
    assert desk.balances("1003", "001001") == [5500, 12000]


@one_engine
def test_replacing_a_stolen_card_stops_those_that_a_merge_brought_unless_told_not_to(desk):
    cy = Staff(desk, "cy")
    assert "Keep card 1004 instead." in comparing(cy, "1004", "3003").text
    desk.run("merge", "1002", "1003")
    desk.run("merge", "1004", "1003")
    form = cy.console.get(f"{desk.page_of('1003')}/replace-card")
    assert form.values()["also"] == ["1002", "1004"]

    replaced = form.submit(also="1002", new_card="9003", reason="A stolen wallet")
    assert "Card 1003 and card 1002 can no longer redeem" in replaced.text
    tills = {card: desk.till(card) for card in ("1002", "1003", "1004", "9003")}
    assert [card for card in tills if tills[card].reserve(500).status == 200] == ["1004", "9003"]
    assert tills["1002"].start_session("1002")["loyaltyId"] == "1002"


@one_engine
def test_a_receipt_warns_after_a_merge_only_if_its_points_still_stand(desk):
    nil, cy = desk.till("1004"), Staff(desk, "cy")
    nil.void(nil.reward(50, externalReferenceId="R-1")["transactionId"])
    nil.reward(60, externalReferenceId="R-2")
    desk.run("merge", "1004", "1003")
    forms = [cy.on("1002", "reward", points="5", reference=each) for each in ("R-1", "R-2")]
    assert [bool(form.texts(".notice.warning")) for form in forms] == [False, True]


@one_engine
def test_staff_actions_has_each_merge_once(desk):
    desk.run("merge", "1004", "1003")
    comparing(mia := Staff(desk, "mia"), "1002", "1003").submit("Merge")
    lines = [each for each in mia.report("staff-actions") if "merge" in each["Action"].lower()]
    assert [each["Staff"] for each in lines] == ["command line", "mia"]


@one_engine
def test_an_erasure_is_announced_for_each_account_of_the_member(desk):
    desk.run("webhook", "add", "http://127.0.0.1:9/unused", "--event", "MEMBER_ERASED")
    desk.run("merge", "1004", "1003")
    (ada := Staff(desk, "ada")).close("1003")
    ada.on("1003", "erase", confirm=True)
    sent = [json.loads(body)["data"] for [body] in desk.sql("SELECT body FROM deliveries")]
    assert sorted(each["loyaltyId"] for each in sent) == ["1003", "1004"]


@one_engine
def test_enrolment_warns_of_a_likely_duplicate_and_keeps_what_was_typed(desk):
    typed = {"first_name": "renee", "last_name": "Cote", "email": "rc@example.org", "card": "7001"}
    warned = desk.console("cy").send("/members/new", **typed)
    assert "Renée Côté Card 001001" in warned.text
    assert desk.member("7001") is None

    again = warned.submit("Enrol anyway", phone="416 555 0112")
    assert "Tom O'Hara" in again.text
    again.submit("Enrol anyway")
    assert desk.member("7001").email == "rc@example.org"


def test_a_manager_works_through_the_likely_duplicates(desk):
    load(desk, "members", ALIKE)
    mia = desk.console("mia")
    assert pairs(mia.get("/members/duplicates")) == ["1002 and 7001"]  # the Bergs are a family
    by_name = mia.get("/members/duplicates?by=name")
    assert pairs(by_name) == ["1003 and 7003", "001001 and 7002"]
    assert "Same name Similar email" in by_name.text

    assert pairs(by_name.submit("Different people")) == ["001001 and 7002"]
    assert "7003" not in mia.get(f"{desk.page_of('1003')}/merge").text
    assert "7001" in mia.get(f"{desk.page_of('1002')}/merge").text
    desk.run("merge", "7001", "1002")
    assert pairs(mia.get("/members/duplicates")) == []
    assert desk.till().serving("+14165550112", "PHONE_NUMBER").points() == (600, 600)


@one_engine
def test_the_list_of_duplicates_pages_without_a_gap(desk):
    rows = (f"{7000 + n},+1416555{200 + n // 2:04}\n" for n in range(60))
    load(desk, "members", "loyalty_id,phone\n" + "".join(rows))
    first = (mia := desk.console("mia")).get("/members/duplicates")
    second = mia.get(first.html.css(".card-footer a")[-1].attributes["href"])
    assert pairs(first) + pairs(second) == [f"{n} and {n + 1}" for n in range(7000, 7060, 2)]
