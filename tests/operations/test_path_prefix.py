"""The console behind a proxy that serves it under a path."""

import json
import re

import pytest
from selectolax.lexbor import LexborHTMLParser
from werkzeug.test import Client

from tests.console.routes import console_routes, furnish
from tests.harness.desk import PASSWORD

pytestmark = pytest.mark.engine("sqlite")

PREFIX = "/staff/points"
OWN_ADDRESS = re.compile(r"/($|[a-z?])")


def browser_behind_a_proxy(node, prefix=PREFIX):
    def proxy(environ, start_response):
        assert environ["PATH_INFO"].startswith(f"{PREFIX}/"), environ["PATH_INFO"]
        path = environ["PATH_INFO"].removeprefix(PREFIX)
        passed_on = environ | {"PATH_INFO": path, "HTTP_X_FORWARDED_PREFIX": prefix}
        return node.app(passed_on, start_response)

    return Client(proxy)


def token_on(page):
    return LexborHTMLParser(page.text).css_first("[name=csrf_token]").attributes["value"]


def addresses_in(answer):
    """Any attribute that looks like one, so that a new kind cannot be missed."""
    yield from (answer.headers.get(name, "") for name in ("Location", "HX-Redirect", "HX-Push-Url"))
    if answer.mimetype == "text/html":
        for node in LexborHTMLParser(answer.text).css("*"):
            yield from (value or "" for value in node.attributes.values())


def test_no_page_leads_out_of_the_prefix(desk):
    node = desk.variant(TRUSTED_PROXIES=1)
    routes, browser = list(console_routes(node.app, furnish(desk))), browser_behind_a_proxy(node)
    form = browser.get(f"{PREFIX}/reservations?show=all", follow_redirects=True)
    typed = {"username": "ada", "password": PASSWORD, "csrf_token": token_on(form)}
    landed = browser.post(form.request.url, data=typed, follow_redirects=True)
    assert landed.request.full_path == f"{PREFIX}/reservations?show=all"

    token = token_on(browser.get(f"{PREFIX}/login"))
    visits = [("GET", "/docs"), ("GET", "/nowhere")]
    for method in ("GET", "POST"):
        visits += [(method, path) for rule, _, path in routes if method in rule.methods]
    visits.sort(key=lambda visit: visit[1] == "/logout")
    seen = set()
    for method, path in visits:
        for headers in ({}, {"HX-Request": "true"}):
            sent = {"method": method, "headers": headers, "data": {"csrf_token": token}}
            answer = browser.open(PREFIX + path, buffered=True, **sent)
            seen |= (found := set(filter(OWN_ADDRESS.match, addresses_in(answer))))
            astray = {each for each in found if not each.startswith(f"{PREFIX}/")}
            assert not astray, f"{method} {path}: use url_for, or request.script_root"
    assert len(seen) > 100

    described = json.loads(browser.get(f"{PREFIX}/openapi.json").text)
    assert described["servers"] == [{"url": PREFIX}]
    assert f'"tokenUrl": "{PREFIX}/oauth/token"' in json.dumps(described)


def test_the_cookie_keeps_to_the_prefix(desk):
    for https, name in ((0, "pointdesk"), (1, "__Secure-pointdesk")):
        browser = browser_behind_a_proxy(desk.variant(TRUSTED_PROXIES=1, HTTPS=https), f"{PREFIX}/")
        cookie = browser.get(f"{PREFIX}/login").headers["Set-Cookie"]
        assert cookie.startswith(f"{name}=") and f"Path={PREFIX};" in cookie


def test_a_prefix_counts_only_from_a_trusted_proxy_and_only_as_a_plain_path(desk):
    trusting = desk.variant(TRUSTED_PROXIES=1)
    odd = ("//example.com", "/\\example.com", "example.com", "/a;b", "/..", "/")
    for node, prefix in ((desk, PREFIX), *((trusting, each) for each in odd)):
        assert browser_behind_a_proxy(node, prefix).get(f"{PREFIX}/").location == "/login"
