"""Finding one line among a member's many."""

from tests.harness.books import on


def shown(page):
    return page.texts(".lines > li .num")


def test_days_count_whole_in_the_programs_zone(desk):
    for points, moment in enumerate(
        [("03-09", "23:59"), ("03-10", "00:00"), ("03-11", "23:59"), ("03-12", "00:00")], 1
    ):
        on(*moment)
        desk.till("1004").reward(points)
    rep, path = desk.console("cy"), desk.page_of("1004")
    rep.send(f"{path}/note", note="Rang on the twelfth")

    page = rep.get(f"{path}?since=2031-03-10&until=2031-03-11")
    assert shown(page) == ["+3Balance 6", "+2Balance 3"] and "twelfth" not in page.text
    page = rep.get(f"{path}?since=2031-03-12")
    assert shown(page) == ["+4Balance 10"] and "twelfth" in page.text
    assert "before the first" in rep.get(f"{path}?since=2031-03-12&until=2031-03-11").text
    assert "From: " in rep.get(f"{path}?since=soon").text


def test_one_kind_keeps_its_true_balances_and_its_filters_from_page_to_page(desk):
    on("03-09")
    desk.till("1004").reward(1000)
    on("03-10")
    till = desk.till("1004")
    for _ in range(16):
        till.void(till.reward(7)["transactionId"]), till.reward(1)
    till.spend(500)
    rep, path = desk.console("cy"), desk.page_of("1004")

    assert shown(rep.get(f"{path}?show=redemptions")) == ["\N{MINUS SIGN}500Balance 516"]
    page = rep.get(f"{path}?show=undone&since=2031-03-10")
    assert shown(page) == [f"\N{MINUS SIGN}7Balance {1015 - n:,}" for n in range(15)]
    older = page.html.css_first("#older").attributes["href"]
    assert "since=2031-03-10" in older and shown(rep.get(older)) == ["\N{MINUS SIGN}7Balance 1,000"]
    assert shown(rep.get(f"{path}?show=transfers")) == []
