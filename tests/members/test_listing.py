"""The managers' member list."""

import csv
import io
from datetime import UTC, datetime

import openpyxl
import pytest

from services.base import calendar, clock, days
from services.ledger import accounts, last_days
from services.members import listing
from services.program.current import current_program
from tests.desk.steps import Staff
from tests.harness.desk import advance

LIST = "/members/list"
BY_ENROLMENT = "001001 1002 1003 1004 2001 2002 2003 2004 3001 3002 3003 3004"


def cards(page):
    return " ".join(page.texts("tbody td:nth-child(2)"))


def link(page, label):
    return next((a.attributes["href"] for a in page.html.css("a") if a.text() == label), None)


def exported(console, query=""):
    text = console.get(f"{LIST}/export?{query}").response.text
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def every_page(console, query):
    """Follows the links, and loads whatever is left to load by itself."""
    url = f"{LIST}?{query}"
    while url:
        page = console.get(url)
        if panel := page.html.css_first("[data-slow]"):
            page = console.get(panel.attributes["hx-get"], headers={"HX-Request": "true"})
        yield cards(page)
        url = link(page, "Next page")


def test_filters_narrow_the_list_alone_and_together(desk):
    desk.till("1003").reward(1)
    advance(40 * clock.DAY)
    desk.till("2002").reward(1)
    console = desk.console("aud")
    for query, expected in {
        "": BY_ENROLMENT,
        "status=suspended": "3002",
        "tier=TIER1": "1002",
        "tier=NONE&max_balance=900": "1004 2004 3001",
        "min_balance=3,001&max_balance=5000": "1003 3002 3003 3004",
        "max_balance=0": "1004 2004",
        "active_within=0": "2002",
        "active_within=39": "2002",
        "active_within=41": "1003 2002",
        "inactive_for=30&status=active&min_balance=2000&max_balance=3001": "1003 2001",
        "inactive_for=400": "",
    }.items():
        assert cards(console.get(f"{LIST}?sort=oldest&{query}")) == expected, query


def test_every_order_pages_through_everyone_once_and_exports_alike(desk, monkeypatch):
    monkeypatch.setattr(listing, "PAGE", 3)
    monkeypatch.setattr(listing, "STRETCH", 5)
    for card in ("2004", "1002"):
        advance(clock.MINUTE)
        desk.till(card).reward(1)
    console = desk.console("mia")
    for order, expected in {
        "oldest": BY_ENROLMENT,
        "newest": " ".join(reversed(BY_ENROLMENT.split())),
        "most_points": "001001 3002 3003 3004 1003 2001 2002 2003 3001 1002 2004 1004",
        "fewest_points": "1004 2004 1002 3001 2003 2002 1003 2001 3002 3003 3004 001001",
        "lately_active": "1002 2004 001001 1003 1004 2001 2002 2003 3001 3002 3003 3004",
        "longest_inactive": "001001 1003 1004 2001 2002 2003 3001 3002 3003 3004 2004 1002",
    }.items():
        pages = list(every_page(console, f"sort={order}"))
        assert (len(pages), " ".join(pages)) == (4, expected), order
        assert [row["loyalty_id"] for row in exported(console, f"sort={order}")] == expected.split()
    assert list(every_page(console, "tier=TIER1")) == ["1002"]
    counted = console.get(link(console.get(f"{LIST}?min_balance=5000&sort=oldest"), "Show it"))
    counted = console.get(link(counted, "Count these members"))
    assert "4 members, with 27,000 points" in counted.text


def test_the_first_page_reads_one_stretch_and_a_sort_is_left_to_load(desk, monkeypatch):
    monkeypatch.setattr(listing, "PAGE", 2)
    monkeypatch.setattr(listing, "STRETCH", 3)
    console = desk.console("mia")
    assert cards(console.get(LIST)) == "3004 3003"
    assert "Looking through the members" in console.get(f"{LIST}?sort=most_points").text


@pytest.mark.parametrize(
    "expiry",
    [{}, {"after_months": 1}, {"inactive_months": 1}, {"after_months": 3, "inactive_months": 1}],
    ids=str,
)
def test_expiring_points_are_those_of_the_members_own_page(desk, expiry, tmp_path):
    year = datetime.now(UTC).year + 1
    clock.stop_at(calendar.to_instant(datetime(year, 3, 20, 17, tzinfo=UTC)))
    desk.configure(expiry=expiry)
    (path := tmp_path / "rewards.csv").write_text(
        "loyalty_id,business_unit,issuer_id,reward_id,points,date,expires_on\n"
        + "".join(
            f"{card},GROCERY,SHOP,GOODWILL,{2**n},{year}-{day},{last and f'{year}-{last}'}\n"
            for n, (card, day, last) in enumerate(
                [
                    *(("1004", day, "") for day in ("01-01", "01-31", "03-19")),
                    *(("2004", day, "") for day in ("01-10", "01-31", "02-27", "03-01")),
                    ("2004", "03-02", "03-25"),
                    ("1003", "03-19", "12-31"),
                    ("1004", "01-05", "12-31"),
                ]
            )
        )
    )
    desk.run("import", "rewards", path)
    with desk.context():
        found = accounts.read_all(range(1, 13)).values()
        upcoming = {a.loyalty_id: last_days.upcoming(current_program(), a) for a in found}
    console = desk.console("mia")
    for ahead in (0, 4, 5, 12, 29, 30, 40, 41, 300):
        by = days.after(f"{year}-03-20", ahead)
        due = {card: sum(n for day, n in each if day <= by) for card, each in upcoming.items()}
        rows = exported(console, f"expiring_within={ahead}&sort=most_expiring")
        listed = {row["loyalty_id"]: int(row["expiring"]) for row in rows}
        assert listed == {card: points for card, points in due.items() if points}, by
        assert [*listed.values()] == sorted(listed.values(), reverse=True)
    assert "2004" in cards(console.get(f"{LIST}?expiring_within=5"))


@pytest.mark.engine("sqlite")
def test_an_export_keeps_text_as_text_and_is_audited_with_its_filters(desk):
    staff = Staff(desk, "mia")
    staff.on("001001", "edit", first_name="=1+1")
    [row] = exported(staff.console, "min_balance=10000")
    assert (row["first_name"], row["balance"], row["current_tier"]) == ("'=1+1", "12000", "NONE")
    book = staff.console.client.get(f"{LIST}/export?min_balance=10000&format=xlsx").data
    [_, cells] = openpyxl.load_workbook(io.BytesIO(book)).active.rows
    assert [(cell.value, cell.data_type) for cell in cells[:2]] == [("001001", "s"), ("=1+1", "s")]
    assert (
        desk.sql("SELECT actor, subject FROM audit_log WHERE action = 'data.exported'")
        == [("mia", "Members with a balance of 10,000 or more")] * 2
    )


@pytest.mark.engine("sqlite")
def test_an_erased_member_is_not_listed(desk):
    staff = Staff(desk, "ada")
    for card in ("1004", "2004"):
        staff.close(card)
    staff.on("1004", "erase", confirm=True)
    assert cards(staff.console.get(f"{LIST}?status=closed")) == "2004"


def test_a_bad_filter_is_named_and_lists_nobody(desk):
    console = desk.console("mia")
    for query, said in {
        "min_balance=lots": "Balance from: lots is not a number",
        "min_balance=5&max_balance=4": "Balance up to: This is below",
        f"max_balance={'9' * 30}": "Balance up to: No balance",
        "inactive_for=-1": "Inactive for (days): Enter a number of days",
        "expiring_within=99999999": "Expiring within (days): Enter a number of days",
        "tier=GONE": "Tier: That choice is not on offer",
        "sort=name": "Sort by: That choice is not on offer",
    }.items():
        for path in (LIST, f"{LIST}/export", f"{LIST}/count", "/group-rewards/new"):
            page = console.get(f"{path}?{query}")
            assert said in page.text and not cards(page), (path, query)
    for order in listing.Order:
        for after in ("junk", f"{'9' * 17}_{'9' * 17}", f"-{'9' * 17}_0"):
            assert console.get(f"{LIST}?sort={order}&after={after}").status == 200
