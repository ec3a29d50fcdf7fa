"""Who someone is, and what they may do, when they come by the company login."""

import pyotp
import pytest

from services.base import clock
from tests.harness.desk import PASSWORD, advance, all_at_once

NEW_PASSWORD = "an entirely new one"


def staff_page(desk, name):
    return f"/staff/{desk.actor(name).user_id}"


def with_password(node, name, password=PASSWORD):
    return node.console().send("/login", username=name, password=password)


def rule_api(desk, user, password=PASSWORD):
    return desk.rule_api("getRedemptionRule/1", user=user, password=password).status


@pytest.mark.engine("sqlite")
def test_only_the_issuer_and_subject_find_a_user(company, desk):
    assert company.sign_in("s0", email="mia@example.com", groups=["it"]).status == 403
    assert company.sign_in("s1", preferred_username="ADA", groups=["desk"]).status == 403
    desk.run("user", "role", "ada-2", "groups")
    renamed = company.sign_in("s1", preferred_username="mia", groups=["desk"]).console
    assert "ADA-2 · CSR" in renamed.get("/account").text
    odd = company.sign_in("s2", name="command line:\0<b>", groups=["desk"]).console
    assert "command.line.<b> · CSR" in odd.get("/account").text

    desk.sql("UPDATE users SET issuer = 'https://earlier.invalid' WHERE subject = 's1'")
    assert "ada-3" in company.sign_in("s1", preferred_username="ada").text
    assert with_password(company.node, "ADA-2", "").status == 422
    assert rule_api(desk, "ADA-2", "") == 401


def test_first_sign_ins_at_once_make_one_user(company, desk):
    company.provider.knows("s1", email="kim@example.com", groups=["desk"])
    consoles = [company.node.console() for _ in range(2)]
    backs = [company.provider.authorize(company.begin(each), sub="s1") for each in consoles]
    all_at_once(lambda: consoles[0].get(backs[0]), lambda: consoles[1].get(backs[1]))
    assert all(each.is_signed_in for each in consoles)
    assert desk.sql("SELECT username FROM users WHERE subject = 's1'") == [("kim@example.com",)]


@pytest.mark.engine("sqlite")
def test_someone_with_no_role_gets_nothing_until_an_admin_gives_one(company, desk):
    page = company.sign_in("kim", groups=["canteen"])
    assert (page.status, page.console.is_signed_in) == (403, False)
    desk.run("user", "reset", "kim", "--password-stdin", stdin=PASSWORD)
    assert (with_password(desk, "kim").status, rule_api(desk, "kim")) == (422, 401)

    admin = desk.console("ada")
    admin.send(staff_page(desk, "kim"), role="auditor")
    assert "kim · Auditor" in company.sign_in("kim", groups=["it"]).console.get("/account").text
    admin.send(staff_page(desk, "kim"), role="groups")
    assert desk.actor("kim").role == "admin"

    admin.send(staff_page(desk, "kim"), enabled=False)
    page = company.sign_in("kim", groups=["it"])
    assert "disabled" in page.text and not page.console.is_signed_in


@pytest.mark.engine("sqlite")
def test_a_role_that_the_company_takes_away_ends_every_way_in(company, desk):
    desk.run("user", "disable", "ada")
    earlier = company.sign_in("kim", groups=["it"]).console
    [personal] = earlier.send("/account/api-password").texts(".secret code")
    assert "last admin" in earlier.send(staff_page(desk, "kim"), connected=False).text
    assert rule_api(desk, "kim", personal) == 200

    assert company.sign_in("kim", groups=[]).status == 403
    assert (earlier.is_signed_in, rule_api(desk, "kim", personal)) == (False, 401)
    desk.run("user", "role", "kim", "admin")
    assert company.sign_in("kim", groups=[]).console.get("/staff").status == 200


@pytest.mark.engine("sqlite")
def test_what_the_company_vouched_for_runs_out(company, desk):
    company.node = desk.variant(**company.settings, IDLE_MINUTES=24 * 60)
    advance(0)
    console = company.sign_in("kim", groups=["desk"]).console
    [personal] = console.send("/account/api-password").texts(".secret code")
    tried = console.send("/account/password", current="x", password=PASSWORD, again=PASSWORD)
    assert "current" in tried.errors

    advance(12 * clock.HOUR - 1)
    assert "Sign out and in again" in console.send("/account/api-password").text
    advance(1)
    assert (console.is_signed_in, rule_api(desk, "kim", personal)) == (False, 200)
    advance(30 * clock.DAY)
    assert rule_api(desk, "kim", personal) == 401
    console = company.sign_in("kim", groups=["desk"]).console
    assert rule_api(desk, "kim", personal) == 200

    assert "prompt=login" not in company.begin(console)
    console.post("/logout")
    assert "prompt=login" in company.begin(console)


@pytest.mark.engine("sqlite")
def test_a_second_factor_applies_to_it_too(company, desk):
    advance(0)
    company.sign_in("kim", groups=["desk"])
    desk.console("ada").send(staff_page(desk, "kim"), totp_required=True)
    page = company.sign_in("kim", groups=["desk"])
    codes = pyotp.TOTP(page.texts("#key")[0])
    page.submit(code=codes.at(clock.now() // 1000))
    assert page.console.get("/reservations").path == "/reservations"

    desk.run("user", "company-login", "required")
    advance(clock.MINUTE)
    asked = company.sign_in("kim", groups=["desk"])
    assert asked.path == "/login/code" and not asked.console.is_signed_in
    assert asked.submit(code=codes.at(clock.now() // 1000)).console.is_signed_in


def test_a_user_connects_their_own_company_login(company, desk):
    def connect(name, subject, meanwhile=lambda: None):
        form = company.node.console(name).get("/account/company-login")
        assert "current" in form.submit(current="wrong").errors
        leaving = form.submit(current=PASSWORD)
        meanwhile()
        return company.follow(leaving, subject).text

    assert company.sign_in("s1").status == 403
    assert "is connected" in connect("mia", "s1")
    assert "mia · Manager" in company.sign_in("s1", groups=["it"]).console.get("/account").text
    assert "belongs to the user mia" in connect("cy", "s1")
    assert "nothing was" in connect("cy", "s2", lambda: desk.run("user", "role", "cy", "auditor"))

    desk.console("ada").send(staff_page(desk, "mia"), connected=False)
    assert company.sign_in("s1").status == 403


def test_an_admin_requires_it_and_passwords_stop_at_every_door(company, desk):
    node, script = company.node, company.node.console("max")
    [personal] = script.send("/account/api-password", current=PASSWORD).texts(".secret code")
    assert "company login first" in node.console("ada").send("/staff/sign-in", required=True).text

    admin = company.sign_in("kim", groups=["it"]).console
    admin.send("/staff/sign-in", required=True)
    admin.send(f"{staff_page(desk, 'ada')}/reset", password=PASSWORD)

    assert (admin.is_signed_in, script.is_signed_in) == (True, False)
    for anywhere in (node, desk):
        for password in (PASSWORD, "wrong"):
            assert "Passwords are off" in with_password(anywhere, "ada", password).text
    assert (rule_api(desk, "max"), rule_api(desk, "max", personal)) == (401, 200)
    assert "last admin" in admin.send(staff_page(desk, "kim"), role="csr").text
    assert desk.audited("sign_in.changed") == ["kim"]


@pytest.mark.engine("sqlite")
def test_the_command_line_always_lets_an_admin_back_in(company, desk):
    def run(*arguments):
        return desk.run("user", *arguments, "--password-stdin", stdin=NEW_PASSWORD).stderr

    def gets_in(name):
        return with_password(company.node, name, NEW_PASSWORD).console.is_signed_in

    assert "no admin can sign in" in desk.run("user", "company-login", "required").stderr
    assert "one hour" in run("reset", "ada") and "one hour" in run("add", "sam", "--role", "admin")
    assert "does not sign them in" in run("reset", "mia")
    assert [gets_in(name) for name in ("ada", "sam", "mia")] == [True, True, False]
    advance(clock.HOUR)
    assert not gets_in("ada")
    desk.run("user", "company-login", "optional")
    assert gets_in("ada") and gets_in("mia")


@pytest.mark.engine("sqlite")
def test_an_invitation_connects_a_company_login(company, desk):
    desk.run("user", "company-login", "required")
    link, console = desk.run_json("user", "invite", "mia")["link"], company.node.console()
    assert "Passwords are off" in console.post(link, password=PASSWORD, again=PASSWORD).text

    first, second = (company.node.console().send(link) for _ in range(2))
    assert "mia · Manager" in company.follow(first, "s1").console.get("/account").text
    assert "has been used" in company.follow(second, "s2").text
