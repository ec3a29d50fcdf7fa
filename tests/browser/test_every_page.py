"""No page has an accessibility violation or a console error, or is wider than its window."""

import os
from pathlib import Path

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect

from tests.browser.steps import follow, press, sees
from tests.console.routes import console_routes, furnish

pytestmark = pytest.mark.engine("sqlite")

PARTIALS = {"search.suggest", "members.more_timeline", "rules.watch", "imports.progress"}
MORE = (
    *("/docs", "/program/issuers", "/program/redeemers", "/members?q=rossi", "/members?q=zzz"),
    *("/nowhere", "/rules/2", "/rules/99", "/program/edit/reward-code?owner=SHOP", "/imports/1"),
    *("/program/earning", "/program/vouchers", "/program/edit/voucher"),
)
OUT_OF_SIGHT = """[...document.querySelectorAll("nav a, .menu[open] a")]
    .filter((link) => link.getBoundingClientRect().right > innerWidth)
    .map((link) => link.textContent.trim())"""

VIOLATIONS = """async () => (await axe.run({resultTypes: ["violations"]})).violations
    .flatMap(({id, nodes}) => nodes.slice(0, 3).map((node) => `${id} at ${node.target}`))"""
WIDTHS = (1280, 390)


def inspect(page, name):
    expect(page.locator(".working, .htmx-request")).to_have_count(0)
    width = page.viewport_size["width"]
    if folder := os.environ.get("SCREENSHOTS"):
        safe = "".join(letter if letter.isalnum() else "-" for letter in name).strip("-")
        page.screenshot(path=Path(folder) / f"{width}-{safe}.png", full_page=True)
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE_SCRIPT)
    faults = page.evaluate(VIOLATIONS)
    if page.evaluate("document.documentElement.scrollWidth") > width:
        faults.append("wider than the window")
    if hidden := page.evaluate(OUT_OF_SIGHT):
        faults.append(f"{hidden} must be scrolled to")
    return [f"{name} at {width}: {fault}" for fault in faults]


def test_every_page(desk, visit):
    console = desk.console("ada")
    pages = {path: path for path in MORE} | {
        rule.rule: path
        for rule, _, path in console_routes(desk.app, furnish(desk))
        if "GET" in rule.methods and rule.endpoint not in PARTIALS
        if console.get(path).response.mimetype == "text/html"
    }
    page, faults = visit(desk, "ada", expects=[404]), []
    for name, path in pages.items():
        page.goto(path)
        for width in WIDTHS:
            page.set_viewport_size({"width": width, "height": 860})
            faults += inspect(page, name)
    assert faults == []


@pytest.mark.parametrize("width", WIDTHS)
def test_dialogs_menus_suggestions_and_errors(desk, visit, width):
    page = visit(desk, "mia", desk.page_of("2001"), expects=[422], width=width)
    page.get_by_role("combobox").fill("rossi")
    sees(page, "leo@example.com")
    page.keyboard.press("ArrowDown")
    faults = inspect(page, "suggestions")
    page.keyboard.press("Escape")
    page.get_by_text("More", exact=True).click()
    faults += inspect(page, "menu")
    page.keyboard.press("Escape")
    follow(page, "Reward")
    press(page, "Review")
    sees(page, "This is required")
    faults += inspect(page, "dialog with an error")
    page.get_by_label("Points", exact=True).fill("30000")
    sees(page, "Balance after")
    assert faults + inspect(page, "confirmation") == []
