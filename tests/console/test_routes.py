"""Every route, as each role and as nobody."""

import pytest

from blueprints.console.kit import access
from blueprints.console.program.parts import PARTS
from services.base.actors import Actor, Permission
from tests.console.routes import console_routes, furnish
from tests.harness.desk import STAFF

# These have no login. Each has its own tests of who may call it.
OTHER_DOORS = ("partner_api.", "oauth.", "rule_api.", "openapi.", "operations.", "static")
OPEN_TO_ALL = {
    *("sign_in.login", "sign_in.enter_code", "invitation.accept", "first_admin.create"),
    *("company_login.start", "company_login.finish"),
}
OWN_ACCOUNT = ("account.", "sign_in.", "company_login.", "invitation.", "first_admin.")
ADMINS_ONLY = ("staff.", "partners.", "webhooks.", "setup.")
AUDITING = ("audit.", "access_review.")
MANAGERS_ONLY = (
    *("rule_editor.", "rule_changes.", "program", "imports.", "exports."),
    *("reports.", "closing.", "staff_actions.", "member_list.", "group_rewards."),
)


def is_refused(role, endpoint, method):
    """Who must be kept out, stated apart from what the routes declare."""
    if endpoint.startswith(OWN_ACCOUNT) or role == "admin":
        return False
    if endpoint.startswith(ADMINS_ONLY) or (endpoint.startswith(AUDITING) and role != "auditor"):
        return True
    if role == "csr":
        deciding = (
            "account_closing.",
            "extensions.",
            "staff_actions.",
            "privacy.erase",
            "approvals.approve",
            "approvals.reject",
        )
        return endpoint.startswith(MANAGERS_ONLY + deciding)
    return role == "auditor" and method == "POST"


@pytest.mark.engine("sqlite")
def test_every_route_declares_a_permission(desk):
    for endpoint, view in desk.app.view_functions.items():
        if not endpoint.startswith(OTHER_DOORS):
            assert (view.access.permission is None) == (endpoint in OPEN_TO_ALL), endpoint
            guards = desk.app.before_request_funcs[endpoint.partition(".")[0]]
            assert [guard.__module__ for guard in guards] == [access.__name__], endpoint


@pytest.mark.engine("sqlite")
def test_a_page_that_declares_nothing_is_shut(desk):
    node, forgetful = desk.variant(), access.screen("forgetful")
    forgetful.add_url_rule("/forgotten", "page", lambda: "secret")
    node.app.register_blueprint(forgetful)
    assert node.console("ada").get("/forgotten").status == 403


def test_nobody_is_sent_to_sign_in_from_every_route(desk):
    stranger = desk.console()
    for rule, declared, path in console_routes(desk.app, furnish(desk)):
        for method in rule.methods if declared.permission else ():
            answer = stranger.client.open(path, method=method)
            assert (answer.status_code, answer.location[:6]) == (303, "/login"), path


@pytest.mark.parametrize("user", ["ada", "mia", "cy", "aud"])
def test_each_role_reaches_its_routes_and_no_others(desk, user):
    routes = list(console_routes(desk.app, furnish(desk)))
    console, role = desk.console(user), STAFF[user]
    token = console.csrf_token()
    for method in ("GET", "POST"):
        for rule, declared, path in routes:
            if method not in rule.methods or rule.endpoint == "sign_in.logout":
                continue
            status = console.client.open(
                path, method=method, data={"csrf_token": token}
            ).status_code
            allowed = declared.permission is None or Actor(user, role).can(declared.permission)
            assert status in ((200, 204, 303, 422) if allowed else (403,)), (method, path)
            assert not (allowed and is_refused(role, rule.endpoint, method)), (method, path)


def test_no_post_passes_without_its_csrf_token(desk):
    routes, console = list(console_routes(desk.app, furnish(desk))), desk.console("ada")
    for rule, _, path in routes:
        if "POST" in rule.methods:
            assert console.client.post(path).status_code == 400, path


def test_only_an_admin_changes_staff_limits_and_the_approvals_switch(desk):
    manager = desk.console("mia")
    kept = {name for name in PARTS if manager.get(f"/program/edit/{name}").status == 403}
    assert kept == {"approvals", "csr-limits", "manager-limits", "admin-limits"}
    assert manager.post("/program/edit/csr-limits", per_day="9").status == 403
    assert not Actor("mia", "manager").can(Permission.ADMINISTER)


@pytest.mark.parametrize(
    "junk", ["a\0b", "9" * 400, "-1", "NaN", "<b>'\"%s{0}\u202e", "9999-12-31"]
)
def test_junk_in_any_field_or_query_causes_no_500_and_stays_text(desk, junk):
    routes, console = list(console_routes(desk.app, furnish(desk))), desk.console("ada")
    names = "q before show state partner member since until key owner version clone rule from"
    query = dict.fromkeys([*names.split(), "merchant_id", "tier", "category", "person"], junk)
    forms = [path for rule, _, path in routes if {"GET", "POST"} <= rule.methods]
    for rule, _, path in routes:
        if "GET" in rule.methods:
            answer = console.client.get(path.partition("?")[0], query_string=query)
            assert answer.status_code < 500 and b"<b>" not in answer.data, path
    for path in [*forms, *(f"/program/edit/{name}" for name in PARTS)]:
        page = console.get(path)
        if not page.html.css("main form[method=post]") or path.startswith("/login"):
            continue
        typed = {
            node.attributes["name"] for node in page.html.css("main input.form-control, textarea")
        }
        for fields in (typed, set(page.values()) - {"csrf_token"}):
            answer = page.submit(**dict.fromkeys(fields, junk))
            assert answer.status < 500 and "<b>" not in answer.response.text, path
