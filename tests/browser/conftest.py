import os
import shutil
import threading

import pytest
from playwright.sync_api import expect, sync_playwright
from werkzeug.serving import make_server

from tests.harness.desk import PASSWORD

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
LIGHTEST_FIRST = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
expect.set_options(timeout=15_000)


@pytest.fixture(scope="module")
def chromium():
    found = next(filter(None, map(shutil.which, LIGHTEST_FIRST)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("No Chromium is on the PATH.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=QUIET.split())
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium):
    """Serves an instance from this process, where a test can move the clock, and signs in to it.

    Any error in the browser's console fails the test, but for the statuses that it expects.
    """
    servers, contexts, errors = {}, [], []

    def sign_in(desk, user, path="/", *, url=None, expects=(), width=1280, **options):
        if not url and desk not in servers:
            servers[desk] = make_server("127.0.0.1", 0, desk.app, threaded=True)
            threading.Thread(target=servers[desk].serve_forever, args=(0.02,), daemon=True).start()
        address = url or f"http://127.0.0.1:{servers[desk].port}"
        contexts.append(
            chromium.new_context(
                base_url=address, viewport={"width": width, "height": 860}, **options
            )
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on(
            "console",
            lambda line: (
                line.type == "error"
                and not any(str(each) in line.text for each in expects)
                and errors.append(f"{line.text} at {line.location['url']}")
            ),
        )
        page.goto(path)
        if user:
            page.get_by_label("Username").fill(user)
            page.get_by_label("Password").fill(PASSWORD)
            page.keyboard.press("Enter")
            expect(page.get_by_role("navigation", name="Main")).to_be_visible()
            page.wait_for_load_state()
        return page

    yield sign_in
    seen = list(errors)
    for context in contexts:
        context.close()
    for server in servers.values():
        server.shutdown()
    assert seen == []
