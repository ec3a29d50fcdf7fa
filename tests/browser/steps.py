from playwright.sync_api import expect


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.wait_for_load_state()
    page.get_by_role("link", name=name, exact=True).first.click()


def sees(page, text):
    expect(page.locator("body")).to_contain_text(text)


def fill_in(page, button, **fields):
    """Completes the open dialog, and waits for it to go."""
    dialog = page.get_by_role("dialog")
    for name, value in fields.items():
        control = dialog.locator(f"[name={name}]").first
        control.check() if value is True else control.fill(value)
    with page.expect_navigation():
        press(dialog, button)
