"""Reports and exports show their progress, take turns, and stop when their reader leaves."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

HTMX = {"HX-Request": "true"}


@pytest.mark.parametrize("path", ["/dashboard/figures", "/reports/tables"])
def test_a_panel_is_the_same_with_or_without_its_progress(desk, path):
    console = desk.console("mia")
    assert console.get(path, headers=HTMX).text in console.get(path).text


def test_progress_rises_and_comes_before_the_figures(desk):
    text = desk.console("mia").get("/reports/tables", headers=HTMX).response.text
    shares = [int(each) for each in re.findall(r"<!--(\d+)%-->", text.partition("<div")[0])]
    assert shares == [round(100 * report / 6) for report in range(6)]
    assert "37,500" in text


@pytest.mark.engine("sqlite")
def test_a_failure_part_of_the_way_is_shown_in_the_panel(desk):
    console = desk.console("mia")
    desk.sql("ALTER TABLE day_totals RENAME TO away")
    failed = console.get("/dashboard/figures", headers=HTMX)
    desk.sql("ALTER TABLE away RENAME TO day_totals")

    assert failed.texts("[role=alert]") == [
        "The database is unavailable or busy. Try again in a moment."
    ]
    assert "37,500" in console.get("/dashboard/figures", headers=HTMX).text


@contextmanager
def half_read(console, path, **options):
    """A reader who takes the first part of an answer, waits, and leaves."""
    with ThreadPoolExecutor(1) as reader:  # its request stays open on a thread of its own
        answer = reader.submit(console.client.get, path, **options).result()
        reader.submit(next, answer.response).result()
        reader.submit(next, answer.response).result()
        try:
            yield
        finally:
            reader.submit(answer.close).result()


def test_reports_take_turns_and_lose_nothing_that_was_typed(desk):
    first, second = desk.console("mia"), desk.console("max")
    with half_read(first, "/dashboard/figures", headers=HTMX):
        waiting = second.get("/reports/tables", headers=HTMX).response
        assert (waiting.status_code, waiting.headers["HX-Trigger"]) == (204, "again")
        assert second.get("/reports/liability.csv").status == 503
        form = second.send("/program/edit/expiry", after_months="2")
        assert "Another report is being prepared" in form.text
        assert form.values()["after_months"] == "2"
        assert desk.till("1004").reward(5).status == 200
    assert second.get("/reports/liability.csv").status == 200


def test_exports_take_turns_and_only_one_that_starts_is_audited(desk, tmp_path):
    (many := tmp_path / "many.csv").write_text(
        "\n".join(["loyalty_id", *map(str, range(10_000, 10_600))])
    )
    desk.run("import", "members", many)
    with half_read(desk.console("mia"), "/exports/members"):
        refused = desk.console("max").get("/exports/transactions")
        assert (refused.status, "Another export" in refused.text) == (503, True)
    assert desk.console("aud").get("/exports/transactions").status == 200
    assert desk.audited("data.exported") == ["mia", "aud"]
