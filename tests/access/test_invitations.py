import pytest

from services.base import clock
from tests.harness.desk import PASSWORD, advance, all_at_once

CHOSEN = "known to nobody else"


def accept(desk, link, password=CHOSEN):
    return desk.console().post(link, password=password, again=password)


def test_an_invited_person_chooses_their_password_once(desk):
    admin = desk.console("ada")
    [link] = admin.send("/staff/invite", username="kim", role="manager").texts(".secret code")
    assert "username" in admin.send("/staff/invite", username="KIM").errors
    assert link.partition("token=")[2] not in str(desk.sql("SELECT * FROM users"))
    assert "invited" in desk.run("user", "list").stdout
    assert desk.rule_api("getRedemptionRule/1", user="kim", password="").status == 401

    page = desk.console().get(link)
    assert "password" in page.submit(password="short", again="short").errors
    assert "again" in page.submit(password=CHOSEN, again="another").errors
    raced = all_at_once(*[lambda: accept(desk, link).console.is_signed_in] * 3)

    assert sorted(raced) == [False, False, True]
    assert "has been used" in desk.console().get(link).text
    assert "kim · Manager" in desk.console().sign_in("kim", CHOSEN).get("/account").text
    assert desk.audited("user.password_changed") == ["kim"]


@pytest.mark.engine("sqlite")
def test_whatever_should_end_a_link_ends_it(desk):
    for end in (
        lambda: advance(3 * clock.DAY),
        lambda: desk.run("user", "invite", "cy"),
        lambda: [desk.run("user", each, "cy") for each in ("disable", "enable")],
        lambda: desk.run("user", "reset", "cy", "--password-stdin", stdin=PASSWORD),
    ):
        link = desk.run_json("user", "invite", "cy", "--url", "http://localhost/")["link"]
        assert "Your username is cy" in desk.console().get(link).text
        end()
        assert "run out" in accept(desk, link).text
    assert "run out" in accept(desk, "/invitation").text
    assert "--role" in desk.run("user", "invite", "nobody", fails=True).stderr
    assert "https://" in desk.run("user", "invite", "cy", "--url", "shop.test", fails=True).stderr


@pytest.mark.engine("sqlite")
def test_a_link_replaces_a_password_but_is_no_way_round_a_second_factor(desk):
    earlier = desk.console("cy")
    desk.sql("UPDATE users SET totp_secret = 'AAAAAAAAAAAAAAAA' WHERE username = 'cy'")
    form = f"/staff/{desk.actor('cy').user_id}/link"
    [link] = desk.console("ada").send(form).texts(".secret code")
    assert earlier.is_signed_in
    assert (accept(desk, link).path, earlier.is_signed_in) == ("/login/code", False)

    [link] = desk.console("ada").send(form, drop_factor=True).texts(".secret code")
    assert accept(desk, link).console.is_signed_in


@pytest.mark.engine("sqlite")
def test_an_admin_who_is_only_invited_cannot_be_the_last_one(desk):
    desk.run("user", "invite", "kim", "--role", "admin")
    page = desk.console("ada").send(f"/staff/{desk.actor('ada').user_id}", enabled=False)
    assert "last admin" in page.text
