"""The starter program, and the trial."""

import pytest

from blueprints.console.kit import choices
from models.base import db
from services.program.settings import Identity
from tests.harness.desk import PASSWORD


@pytest.fixture
def blank(engine, new_desk):
    (desk := new_desk(engine)).run("init")
    desk.run("user", "add", "ada", "--role", "admin", "--password-stdin", stdin=PASSWORD)
    return desk


def everything_in(desk):
    tables = sorted(set(db.metadata.tables) - {"logins", "users"})  # a visit is noted in these
    return {name: desk.sql(f"SELECT * FROM {name}") for name in tables}


def test_the_starter_earns_and_redeems_and_the_trial_stores_nothing(blank):
    console = blank.console("ada")
    blank.run("webhook", "add", "http://127.0.0.1:9/unused", "--all-events")
    assert "Nothing to try yet" in console.get("/setup/trial").text
    form = console.send("/setup", name="Hana", time_zone="Asia/Tokyo", locale="ja-JP")
    assert form.values()["currency"] == "JPY"
    refused = form.submit(spend="0.5", worth="0")
    assert set(refused.errors) == {"spend", "worth"} and refused.values()["spend"] == "0.5"

    trial, before = form.submit(spend="200", worth="150"), everything_in(blank)
    assert "earns and redeems" in trial.submit().text
    outcome = trial.submit(amount="50,100")
    assert outcome.texts("ol .num") == ["+250", "−200", "50"] and "￥300" in outcome.text
    assert "The redemption would be refused" in trial.submit(amount="19,999").text
    assert "The purchase would be refused" in trial.submit(amount="900,000,000").text
    assert "decimals" in trial.submit(amount="1.5").errors["amount"]
    assert everything_in(blank) == before

    assert "already has a program" in form.submit().text
    assert everything_in(blank) == before


@pytest.mark.engine("sqlite")
def test_the_starter_is_no_way_round_approvals(blank):
    form = blank.console("ada").get("/setup/starter")
    blank.configure(approvals={"rule_changes": True})
    assert "second manager" in form.submit().text
    assert blank.sql("SELECT * FROM rules") == []


@pytest.mark.engine("sqlite")
def test_the_trial_meets_what_a_till_would(blank):
    trial = blank.console("ada").send("/setup/starter")
    for change, said in [
        ({"earning": {"pending_for": "2d"}}, "pending until"),
        ({"features": {"adhoc_redemption": False}}, "Redemptions are switched off"),
    ]:
        blank.configure(**change)
        outcome = trial.submit()
        assert said in outcome.texts("ol")[0] and "would be refused" in outcome.text


@pytest.mark.engine("sqlite")
def test_every_listed_zone_is_valid_and_an_unlisted_one_is_kept(desk):
    form = desk.console("mia").get("/program/edit/identity")
    assert "not on offer" in form.submit(time_zone="Mars/Olympus").errors["time_zone"]
    for zone in choices.time_zones():
        Identity(time_zone=zone)
    desk.configure(program={"time_zone": "US/Eastern", "locale": "fr"})
    form = desk.console("mia").get("/program/edit/identity")
    assert form.submit(name="Renamed").texts("dd")[:3] == ["Renamed", "US/Eastern", "fr"]
