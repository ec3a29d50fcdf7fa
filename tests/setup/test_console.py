import tomllib

from services.base import clock
from services.events import sender
from tests.harness.desk import advance
from tests.harness.receiver import Receiver
from tests.harness.till import Till


def exported(desk):
    return tomllib.loads(desk.run("program", "export").stdout)


def test_saving_every_form_untouched_changes_nothing(desk):
    console, before = desk.console("ada"), exported(desk)
    for tab in ("", "/units", "/issuers", "/redeemers"):
        for link in console.get(f"/program{tab}").html.css("a[href*='/program/edit/']"):
            if link.text().startswith("Edit") and "admin" not in link.text():
                assert "is saved" in console.send(link.attributes["href"]).text
    assert exported(desk) == before


def test_a_form_is_refused_in_the_words_of_the_program_file(desk):
    console, before = desk.console("ada"), exported(desk)
    for name, typed, field, says in [
        ("limits", {"rule_lock": "soon"}, "rule_lock", "such as 15m"),
        ("threshold", {"key": "TINY", "value": "0"}, "value", "greater than or equal to 1"),
        ("tier", {"key": "TIER1", "value": "Again"}, "key", "already exists"),
        ("item?owner=STORES", {"id": "X", "name": "X", "points": "0"}, "points", "greater"),
    ]:
        page = console.send(f"/program/edit/{name}", **typed)
        assert says in page.errors[field] and typed.items() <= page.values().items()
    assert (
        "used more than once"
        in console.send("/program/edit/business-unit", name="X", merchant_id="1").text
    )
    assert (
        "which is not a business unit"
        in console.send("/program/retire/business-unit?key=FUEL").text
    )
    assert exported(desk) == before


def test_retiring_closes_something_to_new_work_only(desk):
    till = desk.till("1003")
    token = till.reserve(500)["reservationToken"]
    desk.console("mia").send("/program/retire/redemption?owner=STORES&key=AT_TILL")

    assert till.reserve(500).error == "Redemption identifier is invalid"
    assert till.redeem(token).status == 200


def test_turning_expiry_on_first_shows_what_would_go(desk):
    advance(70 * clock.DAY)
    page = desk.console("mia").send("/program/edit/expiry", after_months="2")
    assert "37,500 points would expire now, from 10 members" in page.text
    assert exported(desk)["expiry"] == {"after_months": 0}

    page.submit(confirm=True)
    assert "Expires next600" in desk.console("cy").get(desk.page_of("1002")).text
    assert desk.run_json("expire") == {"members": 10, "points": 37500}


def test_a_partners_secret_is_shown_once_then_rotated_and_revoked(desk):
    console = desk.console("ada")

    def till_from(page):
        shown = dict(zip(("client_id", "client_secret"), page.texts(".secret code"), strict=True))
        assert shown["client_secret"] not in console.get("/partners").text + str(
            desk.sql("SELECT * FROM partners")
        )
        return Till.sign_in(desk.send, shown).serving("1004")

    first = till_from(console.send("/partners/new", name="App", issuers=["SHOP"]))
    assert first.reward(1).status == 200
    second = till_from(console.send("/partners/3/rotate", overlap="0"))
    assert (first.reward(1).status, second.reward(1).status) == (401, 200)
    console.send("/partners/3", issuers=[])
    assert second.reward(1).error == "Reward identifier is invalid"
    console.send("/partners/3/revoke")
    assert second.reward(1).status == 401


def test_a_failed_delivery_is_shown_and_resent(desk):
    console = desk.console("ada")
    with Receiver(500) as receiver:
        assert (
            console.send("/webhooks/new", url=receiver.url).texts(".secret code")[0][:6] == "whsec_"
        )
        desk.till("1004").reward(5)
        for result in ("HTTP 500", "HTTP 200"):
            with desk.context():
                sender.send_due(1, allow_private=True)
            page = console.get("/webhooks/1")
            assert result in page.text
            page.submit("Resend")
    assert "No webhooks yet" in console.send("/webhooks/1/remove").text


def test_a_retired_choice_is_shown_as_such_and_never_swapped_for_another(desk):
    till = desk.till("1004")
    threshold = min(exported(desk)["preference_thresholds"].values())
    till.prefer(threshold)
    console = desk.console("ada")
    label = till.call("GET", "~/redemption-preference")["preference"]["tierLabel"]
    console.send(f"/program/retire/threshold?key={label}")
    console.send("/program/retire/issuer?key=AIR")

    preference = console.get(f"{desk.page_of('1004')}/preference")
    assert preference.texts("option[selected]") == [f"{threshold:,} points (retired)"]
    assert "must be one of the program's" in preference.submit().errors["threshold"]
    assert desk.member("1004").preference_threshold == threshold

    partner = console.get("/partners/2")
    assert "AIR (retired)" in partner.text
    partner.submit(all_history=True)
    assert desk.sql("SELECT CAST(issuers AS TEXT) FROM partners WHERE id = 2") == [('["AIR"]',)]
