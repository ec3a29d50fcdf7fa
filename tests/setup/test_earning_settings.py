"""The settings of purchases and tiers, in the console."""

import tomllib

import pytest

from tests.earning.conftest import give_rules
from tests.harness.books import on


def exported(desk):
    return tomllib.loads(desk.run("program", "export").stdout)


def threshold(page, nickname):
    return next(e.attributes["for"] for e in page.html.css("label") if e.text() == nickname)


@pytest.mark.engine("sqlite")
def test_the_settings_of_purchases_are_edited(desk):
    console = desk.console("mia")
    refused = console.send(
        "/program/edit/earning", pending_for="soon", except_skus="A, " + "B" * 300
    )
    assert set(refused.errors) == {"pending_for", "except_skus"}
    refused.submit(pending_for="14d", except_skus="A, B", shortfall="FORGIVE")
    console.send("/program/edit/issuer?key=AIR", purchases=True)
    console.send("/program/edit/reward-code?owner=AIR&key=FLIGHT", qualifies=True)

    saved = exported(desk)
    wanted = {"pending_for": "14d", "except_skus": ["A", "B"], "shortfall": "FORGIVE"}
    assert saved["earning"] == wanted
    assert saved["issuers"][1]["purchases"] and saved["issuers"][1]["rewards"][0]["qualifies"]
    console.send("/program/edit/earning", pending_for="", except_skus="")
    assert exported(desk)["earning"] == {"shortfall": "FORGIVE"}


def test_tiers_are_counted_before_they_are_saved(desk):
    on("03-10")
    give_rules(desk, {"kind": "SPEND", "points": 3, "per": "1.00"})
    desk.till("1004").buy("500.00"), desk.till("2001").buy("499.99")
    console = desk.console("mia")
    form = console.get("/program/tiering")
    sapphire = threshold(form, "Sapphire")
    assert "at least one tier" in form.submit("Save").text
    assert list(form.submit("Save", **{sapphire: "-5"}).errors) == [sapphire]

    assert "Sapphire0 → 1" in form.submit("Count", **{sapphire: "500"}).text
    by_points = form.submit("Count", basis="POINTS", **{sapphire: "1,400"})
    assert "Sapphire0 → 2" in by_points.text and "2 members would change" in by_points.text
    assert "tiering" not in exported(desk)
    by_points.submit("Save")
    assert exported(desk)["tiering"] == {
        "basis": "POINTS",
        "period": "YEAR",
        "thresholds": {"TIER2": "1400"},
    }

    first, second = console.get("/program/tiering"), console.get("/program/tiering")
    first.submit("Save", **{threshold(form, "Turquoise"): "100"})
    second.submit("Save", basis="SPEND")
    saved = exported(desk)["tiering"]
    assert (saved["currency"], saved["thresholds"]) == ("USD", {"TIER1": "100", "TIER2": "1400"})
    console.send("/program/tiering/off")
    assert "tiering" not in exported(desk)


@pytest.mark.engine("sqlite")
def test_with_approvals_each_waits_for_a_second_manager(desk):
    desk.configure(approvals={"rule_changes": True}, tiers={"A.B": "Dotted"})
    mia, other = desk.console("mia"), desk.console("max")
    dotted = threshold(mia.get("/program/tiering"), "Dotted")
    edits = [
        ("/program/edit/earning", {"except_categories": "TOBACCO"}),
        ("/program/edit/issuer?key=SHOP", {"purchases": True}),
        ("/program/edit/issuer", {"id": "NEW", "purchases": True}),
        ("/program/edit/reward-code?owner=AIR&key=FLIGHT", {"qualifies": True}),
        ("/program/tiering", {dotted: "500"}),
        ("/program/tiering/off", {}),
    ]
    for number, (path, typed) in enumerate(edits, 1):
        before = exported(desk)
        assert "awaits another manager" in mia.send(path, **typed).text, path
        assert exported(desk) == before
        assert ("Members in each tier" in other.get("/approvals").text) == (number > 3)
        other.send(f"/program/changes/{number}/approve")
        assert exported(desk) != before, path
    assert "The program is saved" in mia.send("/program/edit/issuer", id="PLAIN").text
