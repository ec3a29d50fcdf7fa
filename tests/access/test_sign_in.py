import pyotp
import pytest

from services.base import clock
from tests.harness.desk import PASSWORD, advance

NEW_PASSWORD = "an entirely new one"


def attempt(desk, username="cy", password=PASSWORD, path="/login"):
    return desk.console().send(path, username=username, password=password)


def code(secret):
    return pyotp.TOTP(secret).at(clock.now() // 1000)


def set_up_second_factor(console):
    page = console.get("/account/second-factor")
    [secret] = page.texts("#key")
    shown = page.submit(current=PASSWORD, code=code(secret))
    return secret, shown.texts(".secret code")[0].split()


def test_signing_in_returns_to_the_wanted_page_and_out_ends_the_login(desk):
    console = desk.console()
    page = console.get("/reservations?state=open").submit(username="CY", password=PASSWORD)
    assert page.path == "/reservations?state=open"
    cookie = console.client.get_cookie("pointdesk")
    assert (cookie.http_only, cookie.same_site) == (True, "Lax")

    console.post("/logout")
    console.client.set_cookie("pointdesk", cookie.value)
    assert not console.is_signed_in


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize(
    "target", ["//example.com", "https://example.com", "/%5Cexample.com", "/%09/example.com", "x:y"]
)
def test_there_is_no_open_redirect(desk, target):
    assert attempt(desk, path=f"/login?next={target}").path == "/members"


def test_guessing_is_throttled_on_every_node_and_door_whether_or_not_the_name_exists(desk):
    advance(0)
    nodes, seen = (desk, desk.variant()), {}
    for name in ("cy", "nobody"):
        pages = [attempt(nodes[n % 2], name, "guess") for n in range(11)]
        seen[name] = [(page.status, page.texts(".notice")) for page in pages]
    assert seen["cy"] == seen["nobody"]
    assert [status for status, _ in seen["cy"]] == [422] * 10 + [429]

    assert attempt(desk).response.headers["Retry-After"] == "901"
    assert desk.rule_api("getRedemptionRule/1", user="cy").status == 429
    assert attempt(desk, "mia").status == 200
    advance(15 * clock.MINUTE)
    assert attempt(desk).status == 200


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize(("proxies", "status"), [(0, 429), (1, 303)])
def test_a_forwarded_address_counts_only_behind_a_trusted_proxy(desk, proxies, status):
    console = desk.variant(TRUSTED_PROXIES=proxies).console()

    def sign_in(password, address):
        form = {"username": "cy", "password": password, "csrf_token": console.csrf_token()}
        return console.client.post("/login", data=form, headers={"X-Forwarded-For": address})

    for _ in range(10):
        sign_in("guess", "203.0.113.9")
    assert sign_in(PASSWORD, "203.0.113.10").status_code == status


def test_a_login_lapses_when_idle_and_polling_does_not_count(desk):
    console = desk.console("cy")
    for _ in range(2):
        advance(20 * clock.MINUTE)
        assert console.is_signed_in
    advance(20 * clock.MINUTE)
    assert console.get("/rules/1/watch").status == 200
    advance(11 * clock.MINUTE)

    htmx = {"HX-Request": "true", "HX-Current-URL": "http://localhost/rules/1"}
    answer = console.client.get("/rules/1/watch", headers=htmx)
    assert answer.headers["HX-Redirect"] == "/login?next=/rules/1"


def test_changing_ones_password_ends_the_other_logins(desk):
    here, there = desk.console("cy"), desk.console("cy")

    def change(current, password, again):
        return here.send("/account/password", current=current, password=password, again=again)

    assert "current" in change("wrong", NEW_PASSWORD, NEW_PASSWORD).errors
    assert "12 characters" in change(PASSWORD, "short", "short").errors["password"]
    assert "again" in change(PASSWORD, NEW_PASSWORD, "another").errors
    change(PASSWORD, NEW_PASSWORD, NEW_PASSWORD)

    assert (here.is_signed_in, there.is_signed_in) == (True, False)
    assert (attempt(desk).status, attempt(desk, password=NEW_PASSWORD).status) == (422, 200)
    assert desk.sql("SELECT password_hash FROM users")[0][0].startswith("$argon2id$")


@pytest.mark.parametrize(
    ("action", "typed"),
    [("", {"role": "auditor"}), ("", {"enabled": False}), ("/reset", {"password": NEW_PASSWORD})],
)
def test_an_admins_change_ends_the_users_logins(desk, action, typed):
    rep = desk.console("cy")
    desk.console("ada").send(f"/staff/{desk.actor('cy').user_id}{action}", **typed)
    assert not rep.is_signed_in


def test_the_command_disables_a_live_login(desk):
    rep = desk.console("cy")
    desk.run("user", "disable", "cy")
    assert not rep.is_signed_in
    assert (attempt(desk).status, desk.rule_api("getRedemptionRule/1", user="cy").status) == (
        422,
        401,
    )


def test_the_last_admin_cannot_step_down(desk):
    page = desk.console("ada").send(f"/staff/{desk.actor('ada').user_id}", role="csr")
    assert "last admin" in page.text


def test_a_second_factor_takes_each_code_once(desk):
    advance(0)
    secret, recovery = set_up_second_factor(desk.console("cy"))
    asked = attempt(desk)
    assert asked.path == "/login/code" and not asked.console.is_signed_in
    assert "code" in asked.submit(code=code(secret)).errors

    advance(30 * clock.SECOND)
    assert asked.submit(code=code(secret)).path == "/members"
    assert attempt(desk).submit(code=recovery[0].upper()).path == "/members"
    assert "code" in attempt(desk).submit(code=recovery[0]).errors
    assert [attempt(desk).submit(code="000000").status for _ in range(8)] == [422] * 8
    assert attempt(desk).status == 429


def test_a_required_second_factor_has_no_way_round(desk):
    desk.console("ada").send(f"/staff/{desk.actor('mia').user_id}", totp_required=True)
    console = desk.console("mia")
    assert console.get("/account/api-password").path == "/account/second-factor"
    assert desk.rule_api("getRedemptionRule/1").status == 401

    set_up_second_factor(console)
    [personal] = console.send("/account/api-password", current=PASSWORD).texts(".secret code")

    assert desk.rule_api("getRedemptionRule/1").status == 401
    assert desk.rule_api("getRedemptionRule/1", password=personal).status == 200
    assert attempt(desk, "mia", personal).status == 422
    assert "requires" in console.send("/account/second-factor/remove", current=PASSWORD).text
    assert personal not in str(desk.sql("SELECT * FROM users"))


@pytest.mark.engine("sqlite")
def test_security_headers_and_cookies_behind_tls(desk):
    headers = desk.console("cy").get(desk.page_of("1002")).response.headers
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert (headers["Cache-Control"], headers["X-Frame-Options"]) == ("no-store", "DENY")
    assert desk.till("1002").call("GET", "~/balance").headers["Cache-Control"] == "no-store"

    secure = desk.variant(HTTPS=1).console().get("/login").response.headers
    assert secure["Set-Cookie"].startswith("__Host-") and "Secure" in secure["Set-Cookie"]
    assert "max-age" in secure["Strict-Transport-Security"]


@pytest.mark.engine("sqlite")
def test_the_rule_api_takes_no_cookie(desk):
    assert desk.console("mia").client.get("/ui/v1/getRedemptionRule/1").status_code == 401
