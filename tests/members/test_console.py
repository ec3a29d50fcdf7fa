from random import Random

import pytest

from services.base import clock
from services.operations import housekeeping
from tests.harness.desk import advance
from tests.members.test_search import found


def timeline(page):
    return page.texts(".lines > li")


def test_the_timeline_pages_with_a_running_balance(desk):
    advance(1000)
    till, console = desk.till("1004"), desk.console("cy")
    for _ in range(25):
        till.reward(100)
    advance(1000)
    till.spend(500)

    first = console.get(f"{desk.page_of('1004')}?show=entry")
    second = console.get(first.html.css_first("#older").attributes["hx-get"])

    balances = first.texts(".lines .num small") + second.texts(".num small")
    assert balances == [f"Balance {n:,}" for n in (2000, *range(2500, 0, -100))]
    assert "Hold of 500 points Redeemed" in timeline(console.get(desk.page_of("1004")))[1]
    assert desk.audited("member.viewed") == ["cy", "cy"]


def test_paging_shows_every_line_once_whatever_the_mix(desk):
    advance(1000)
    till, console, random = desk.till("001001"), desk.console("cy"), Random(1)
    for _ in range(60):
        advance(random.choice((0, 0, 1)))
        random.choice(
            (lambda: till.reward(1), lambda: till.reserve(500), lambda: till.reserve(1))
        )()

    page, seen = console.get(desk.page_of("001001")), 0
    while older := page.html.css_first("#older"):
        seen, page = seen + len(page.html.css(".symbol")), console.get(older.attributes["href"])
    assert seen + len(page.html.css(".symbol")) == 61


def test_a_refusal_shows_in_plain_words_for_thirty_days(desk):
    till = desk.till("1002")
    till.reserve(450), till.reward(-601), till.redeem("unknown")
    lines = timeline(desk.console("cy").get(f"{desk.page_of('1002')}?show=refusal"))

    assert "Redemption refused" in lines[0]
    assert "This takes 601 points, with 600 available." in lines[1]
    assert "Asked for 450 points at Grocery (At till). The minimum is 500 points." in lines[2]
    advance(30 * clock.DAY + 1)
    assert "refused" not in desk.console("cy").get(desk.page_of("1002")).text
    with desk.context():
        housekeeping.prune(clock.HOUR)
    assert desk.sql("SELECT id FROM activities WHERE kind = 'refusal'") == []


@pytest.mark.parametrize(
    ("card", "says"),
    [
        ("1002", "$6.00600 points"),
        ("1004", "500 short of the minimum"),
        ("2002", "$60.006,000 points"),
        ("3003", "Nothing. The card is marked lost or stolen."),
        ("3004", "Nothing. The account has a fraud block."),
    ],
)
def test_the_page_says_what_can_be_redeemed_or_why_not(desk, card, says):
    assert says in desk.console("aud").get(desk.page_of(card)).text


def test_enrolling_keeps_what_was_typed_when_it_is_refused(desk):
    typed = {"first_name": "Zed <b>", "email": "tom@example.com", "phone": "soon"}
    page = desk.console("cy").send("/members/new", **typed)
    assert (page.status, list(page.errors)) == (422, ["phone"])
    assert typed.items() <= page.values().items()

    page = page.submit(phone="416 555 0199")
    assert list(page.errors) == ["email"]
    assert "+1 416-555-0199" in page.submit(email="zed@example.com").text
    assert desk.audited("member.enrolled") == ["cy"]


def test_each_action_takes_effect_and_is_audited(desk):
    console, page, till = desk.console("cy"), desk.page_of("1003"), desk.till("1003")
    credit = {"redemptionId": "STATEMENT_CREDIT", "fulfillmentEmailKey": "new"}

    console.send(f"{page}/edit", last_name="Lund", tier="TIER1", email_book="new=n@example.com")
    assert found(console, "lund") == ["Ida Lund"] and till.reserve(500, **credit).status == 200
    for stop, start in (
        (("status", {"status": "suspended"}), ("status", {"status": "active"})),
        (("card-status", {"status": "damaged"}), ("card-status", {"status": "active"})),
        (("fraud-block/set", {}), ("fraud-block/lift", {})),
    ):
        for (action, typed), status in ((stop, 400), (start, 200)):
            assert "reason" in console.send(f"{page}/{action}", **typed).errors
            console.send(f"{page}/{action}", reason="On the phone", **typed)
            assert till.reserve(500).status == status
    console.send(f"{page}/preference", threshold="1000", status="PAUSED")
    assert till.call("GET", "~/redemption-preference")["preference"]["status"] == "PAUSED"
    shown = console.send(f"{page}/note", note="Call back")

    assert "Call back" in timeline(shown)[0]
    for action in ("member.edited", "member.preference_changed", "member.note_added"):
        assert desk.audited(action) == ["cy"]
    for action in ("member.status_changed", "card.status_changed", "member.fraud_block_changed"):
        assert desk.audited(action) == ["cy", "cy"]


def test_a_stale_form_saves_only_what_was_edited_in_it(desk):
    admin = desk.console("ada")
    for path, first, second in (
        (f"{desk.page_of('001001')}/edit", {"phone": "+14165550177"}, {"first_name": "Rae"}),
        ("/program/edit/limits", {"void_within": "45d"}, {"max_reward": "7"}),
        (f"/staff/{desk.actor('cy').user_id}", {"totp_required": "y"}, {"role": "auditor"}),
        ("/partners/2", {"redeemers": "STORES"}, {"all_history": "y"}),
    ):
        stale = admin.get(path)
        admin.send(path, **first)
        stale.submit(**second)
        assert (first | second).items() <= admin.get(path).values().items()


def test_a_form_that_creates_something_does_so_once(desk):
    admin = desk.console("ada")
    assert "Enter a name" in admin.send("/members/new").text
    for path, typed, action in (
        ("/members/new", {"first_name": "Twice"}, "member.enrolled"),
        (f"{desk.page_of('1002')}/note", {"note": "Twice"}, "member.note_added"),
        ("/partners/1/rotate", {}, "partner.secret_rotated"),
    ):
        form = admin.get(path)
        form.submit(**typed)
        assert "already sent" in form.submit(**typed).text
        assert desk.audited(action) == ["ada"]


def test_a_replacement_sent_twice_replaces_one_card(desk):
    form = desk.console("cy").get(f"{desk.page_of('1003')}/replace-card")
    form.submit(reason="Stolen")
    assert "already been replaced" in form.submit(reason="Stolen").text
    assert len(desk.sql("SELECT * FROM cards WHERE member_id = :m", m=desk.member("1003").id)) == 2


def test_a_household_is_formed_changed_and_dissolved(desk):
    console, ida, tom = desk.console("cy"), desk.page_of("1003"), desk.page_of("1002")
    assert "already in a household" in console.send(f"{ida}/household/add", member="2002").text
    assert "Available in the pool3,600" in console.send(f"{ida}/household/add", member="1002").text
    assert desk.till("1002").reserve(700).error == "Insufficient Funds."

    console.send(f"{tom}/household/privileges", place="primary")
    till = desk.till("1002")
    token = till.reserve(1200)["reservationToken"]
    assert "Ida Berg1,000$10.00" in console.get(f"/reservations/{token}").text.replace(" $", "$")
    console.send(f"{ida}/household/remove", reason="Moved")

    assert desk.member("1002").household_id is None
    assert till.redeem(token).status == 200
    assert desk.balances("1002", "1003") == [400, 2000]


def test_reservations_are_filtered_and_released(desk):
    console, till = desk.console("cy"), desk.till("1003")
    token = till.reserve(700)["reservationToken"]
    till.spend(600)
    desk.till("001001", "airline").reserve(500, redeemerId="CHARITY", redemptionId="GIFT")
    advance(16 * clock.MINUTE)

    def listed(query):
        return console.get(f"/reservations?{query}").texts("tbody td:nth-child(5)")

    assert [listed(f"state={state}") for state in ("open", "redeemed", "expired")] == [
        ["700"],
        ["600"],
        ["500"],
    ]
    assert (listed("partner=2"), listed("member=1003")) == (["500"], ["600", "700"])
    assert "No member has" in console.get("/reservations?member=0").text
    assert "6 days 23 hours" in console.get(f"/reservations/{token}").text

    released = console.send(f"/reservations/{token}/release", reason="Till froze")
    assert "Cancelled by cy. Till froze" in released.text
    assert till.points() == (2400, 2400)


def test_closing_releases_every_hold_that_it_drew_on(desk):
    till = desk.till("2001")
    till.reserve(3000)
    assert (
        "Leo Rossi becomes the primary"
        in desk.console("mia").get(f"{desk.page_of('2001')}/close").text
    )
    desk.console("mia").send(f"{desk.page_of('2002')}/close", reason="Asked", write_off=True)

    assert till.points() == (3000, 3000)
    assert (desk.member("2002").status, desk.member("2002").balance) == ("closed", 0)
    reopen = desk.console("cy").send(f"{desk.page_of('2002')}/status", reason="x")
    assert "Only a manager" in reopen.text


def test_the_audit_log_is_filtered_and_shows_before_and_after(desk):
    desk.console("cy").send(f"{desk.page_of('1002')}/edit", first_name="Thomas")
    console = desk.console("aud")

    def rows(query):
        return console.get(f"/audit?{query}").texts("tbody tr")

    [edited] = rows("person=cy&action=member.edited&member=1002&since=2020-01-01")
    assert "Tom → Thomas" in edited
    assert rows("person=mia") == rows("until=2020-01-01") == rows("member=1003") == []
    assert "two different days" in console.get("/audit?since=03/04/2026").text
    assert "Thomas" in console.get("/audit/export?person=cy").response.text
