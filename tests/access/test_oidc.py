"""What Pointdesk accepts from an OpenID Connect provider, and what it does not."""

import base64
import json
import time

import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, OctKey

from services.base import clock
from tests.access.conftest import Company
from tests.harness.desk import advance
from tests.harness.server import free_port

pytestmark = pytest.mark.engine("sqlite")

DISCOVERY = "/.well-known/openid-configuration"
KEY, OTHER_KEY = (ECKey.generate_key(parameters={"kid": "new"}) for _ in range(2))


def encoded(part):
    return base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")


def signed_with(key, alg="ES256"):
    return lambda claims: jwt.encode({"alg": alg, "kid": "new"}, claims, key)


def reissue(company, sign=None, **changes):
    """Has the provider change its key, and change claims in its ID token. None drops one."""

    def change(granted):
        claims = json.loads(base64.urlsafe_b64decode(granted["id_token"].split(".")[1] + "=="))
        claims = {name: value for name, value in (claims | changes).items() if value is not None}
        return granted | {"id_token": (sign or signed_with(KEY))(claims)}

    company.provider.tamper["/oauth2/token"] = change
    company.provider.tamper["/jwks"] = lambda _: {"keys": [KEY.as_dict(private=False)]}


def is_refused(page):
    return "could not be accepted" in page.text and not page.console.is_signed_in


def test_an_id_token_is_checked_in_every_part(company):
    client_id, secret = (company.settings[f"OIDC_CLIENT_{name}"] for name in ("ID", "SECRET"))
    for faults in (
        *({"iss": "https://other.invalid"}, {"iss": None}, {"nonce": "other"}, {"nonce": None}),
        *({"aud": "other"}, {"aud": "other", "azp": client_id}, {"aud": [client_id, "other"]}),
        *({"exp": int(time.time()) - 600}, {"exp": None}, {"at_hash": "AAAA"}),
        *({"sub": None}, {"sub": ""}, {"sub": 7}, {"sub": ["a"]}, {"sub": "a\0b"}),
        {"sign": signed_with(OTHER_KEY)},
        {"sign": signed_with(OctKey.import_key(secret), "HS256")},
        {"sign": lambda claims: f"{encoded({'alg': 'none', 'kid': 'new'})}.{encoded(claims)}."},
        {"sign": lambda _: "nonsense"},
    ):
        reissue(company, **faults)
        assert is_refused(company.sign_in("s1", email="a@example.com", groups=["it"])), faults
    assert company.node.sql("SELECT id FROM users WHERE subject IS NOT NULL") == []

    reissue(company)
    assert company.sign_in("s1", groups=["it"]).console.is_signed_in


def test_a_providers_other_answers_are_checked(company):
    for path, change in (
        (DISCOVERY, lambda found: found | {"issuer": "https://other.invalid"}),
        (DISCOVERY, lambda found: found | {"authorization_endpoint": "javascript:1"}),
        (DISCOVERY, lambda _: ["not", "metadata"]),
        ("/oauth2/token", lambda granted: {"access_token": granted["access_token"]}),
        ("/oauth2/token", lambda _: {"error": "invalid_client"}),
        ("/jwks", lambda _: {"keys": []}),
        ("/userinfo", lambda _: {"sub": "another", "groups": ["it"]}),
    ):
        console = company.node.console()
        url = company.begin(console)
        company.provider.tamper[path] = change
        assert is_refused(company.come_back(console, url, "s1")), path
        company.provider.tamper.clear()


def test_an_answer_counts_once_and_only_in_the_browser_that_asked(company):
    company.provider.knows("s1", groups=["desk"])
    asker, other = company.node.console(), company.node.console()
    tabs = [company.begin(asker, f"/login/company?next=/rules/{n}") for n in (1, 2, 3)]
    first, second, late = (company.provider.authorize(url, sub="s1") for url in tabs)
    own_state = company.begin(other).partition("state=")[2].partition("&")[0]

    assert "another browser" in other.get(first).text
    assert is_refused(other.get(f"{first.partition('state=')[0]}state={own_state}"))
    assert is_refused(asker.get(f"{second}&iss=https://other.invalid"))
    cookie = asker.client.get_cookie("pointdesk").value
    assert asker.get(first).path == "/rules/1"

    other.client.set_cookie("pointdesk", cookie)
    assert is_refused(other.get(first))
    advance(15 * clock.MINUTE)
    assert "took too long" in other.get(late).text


def test_cancelling_and_a_provider_that_is_down_are_explained(company, desk):
    console = company.node.console()
    state = company.begin(console).partition("state=")[2].partition("&")[0]
    back = f"/login/company/callback?error=access_denied&state={state}"
    assert "cancelled" in console.get(back).text

    url = company.begin(console)
    company.provider.tamper["/jwks"] = lambda _: 502
    assert "not answering" in company.come_back(console, url, "s1").text

    down = Company(desk, company.provider, OIDC_ISSUER=f"http://127.0.0.1:{free_port()}").node
    assert "not answering" in down.console().get("/login/company").text
    assert down.console("cy").is_signed_in
    assert "no company login" in desk.console().get("/login/company").text


def test_groups_are_found_wherever_providers_put_them(company, desk):
    def role(claim, **claims):
        Company(desk, company.provider, OIDC_GROUPS_CLAIM=claim).sign_in("s1", **claims)
        return desk.sql("SELECT role FROM users WHERE subject = 's1'")[0][0]

    assert role("groups", groups=["desk", "CN=Root,DC=x"]) == "admin"
    assert role("groups", groups="desk") == "csr"
    assert role("groups", groups="it and desk") == "none"
    assert role("realm.roles", realm={"roles": ["it"]}, groups=["desk"]) == "admin"
    assert role("https://a.example/r", **{"https://a.example/r": {"desk": {}}}) == "csr"
    assert role("groups", groups=[{"it": 1}, None]) == "none"
    reissue(company, groups=None)
    assert role("groups", groups=["it"]) == "admin"


def test_it_works_under_a_path_prefix_and_leads_nowhere_else(company, desk):
    site = "http://localhost/loyalty"
    node = desk.variant(**company.settings | company.provider.register(site))
    company.provider.knows("s1", groups=["it"])

    def lands_on(wanted):
        client = node.console().client
        url = client.get("/login/company", base_url=site, query_string={"next": wanted}).location
        back = company.provider.authorize(url, sub="s1").removeprefix(site)
        return client.get(back, base_url=site).location

    asked = node.console().client.get("/rules?a=1", base_url=site).location
    assert asked == "/loyalty/login?next=/loyalty/rules?a%3D1"
    assert lands_on("/loyalty/rules") == "/loyalty/rules"
    assert {lands_on(each) for each in ("/other", "//a.invalid", "https://a.invalid")} == {
        "/loyalty/"
    }
