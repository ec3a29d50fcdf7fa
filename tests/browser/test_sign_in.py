"""The company login, in a browser, against a provider on another site."""

import threading

import pytest
from playwright.sync_api import expect
from werkzeug.serving import make_server

from tests.browser.steps import follow, press, sees
from tests.browser.test_every_page import inspect
from tests.harness.desk import PASSWORD
from tests.harness.provider import Provider

pytestmark = pytest.mark.engine("sqlite")


@pytest.fixture
def company(desk, visit):
    server = make_server("127.0.0.1", 0, None, threaded=True)
    url = f"http://localhost:{server.port}"  # another site than the provider's, for the cookies
    with Provider() as provider:
        server.app = desk.variant(**provider.register(url), OIDC_CSR_GROUPS="desk").app
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()

        def browse(user=None, path="/", **options):
            page = visit(desk, user, path, url=url, expects=[403, 422], **options)
            # The provider's page asks for a style sheet from the internet.
            page.route("https://**/*", lambda route: route.fulfill(content_type="text/css"))
            return page

        yield provider, browse
        server.shutdown()


def prove(page, subject):
    page.get_by_placeholder("sub").fill(subject)
    press(page, "Authorize")


def test_staff_move_to_the_company_login(company):
    provider, browse = company
    provider.knows("s-kim", email="kim@example.com", groups=["desk"])

    rep = browse(path="/reservations", width=390)
    faults = inspect(rep, "company sign in")
    follow(rep, "Sign in with the company login")
    prove(rep, "visitor")
    sees(rep, "you have no role here")
    faults += inspect(rep, "company no access")
    rep.goto("/reservations")
    follow(rep, "Sign in with the company login")
    prove(rep, "s-kim")
    expect(rep.get_by_role("heading", level=1)).to_have_text("Reservations")

    admin = browse("ada", "/account")
    follow(admin, "Connect")
    admin.get_by_label("Current password").fill(PASSWORD)
    press(admin, "Continue")
    prove(admin, "s-ada")
    sees(admin, "Your company login is connected")
    faults += inspect(admin, "company account")
    admin.goto("/staff/sign-in")
    admin.get_by_label("Require the company login").check()
    press(admin, "Save")
    follow(admin, "Invite staff")
    admin.get_by_label("Username").fill("noor")
    press(admin, "Make the link")
    link = admin.locator(".secret code").inner_text()
    admin.goto("/staff")
    faults += inspect(admin, "company staff")

    invited = browse(path="/login", width=390)
    expect(invited.get_by_label("Password")).to_be_hidden()
    faults += inspect(invited, "company required")
    invited.goto(link)
    faults += inspect(invited, "company invitation")
    press(invited, "Use the company login")
    prove(invited, "s-noor")
    expect(invited.locator(".who")).to_have_text("noor")
    assert faults == []
