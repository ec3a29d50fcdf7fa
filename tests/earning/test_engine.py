"""The engine and the arithmetic of returns, with no database."""

from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from services.base import calendar
from services.earning import engine, keeping, shortlists
from services.earning.baskets import Basket, Facts, Line
from services.earning.engine import Miss
from services.program.earning_terms import EarningBook, EarningRule, EarningTerms

ZONE = ZoneInfo("America/Toronto")
TEA, FUEL = Line("Tea", "PANTRY", 2000, 1250), Line("DIESEL", "fuel", 30_500, 4575)


def at(text):
    return calendar.to_instant(datetime.fromisoformat(text).replace(tzinfo=ZONE))


SATURDAY = Basket("GROCERY", "SHOP", "USD", at("2031-03-15 17:00"), (TEA, FUEL), "s1", "POS")


def spend(points=1, per="1", **more):
    return EarningTerms("", "SPEND", "USD", points=points, per=Decimal(per), **more)


def units(points, **more):
    return EarningTerms("", "UNITS", "USD", points=points, **more)


def times(multiplier, **more):
    return EarningTerms("", "MULTIPLIER", "USD", multiplier=Decimal(multiplier), **more)


def bonus(points=7, **more):
    return EarningTerms("", "BONUS", "USD", points=points, **more)


def rules_of(terms):
    return [EarningRule(n, n, None, 0, each) for n, each in enumerate(terms, 1)]


def earn(*terms, basket=SATURDAY, facts=None):
    return [each.points for each in engine.earn(basket, rules_of(terms), facts or Facts(), ZONE)]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([spend()], [58]),  # 58.25, added up before it is rounded down
        ([spend(3, "0.10"), units(5, categories=("FUEL",))], [1746, 150]),
        ([units(2, per=Decimal("0.5"), skus=(" tea ",), categories=("FUEL",))], [130]),
        ([spend(), times(2), times(3)], [58, 58, 116]),
        ([spend(), times("1.5", skus=("TEA",))], [58, 6]),
        ([spend(max_points=10, minimum_spend=Decimal(50)), times(3, skus=("TEA",))], [10, 20]),
        ([spend(minimum_spend=Decimal("58.26")), times(2)], [0, 0]),
        ([spend(except_categories=("Fuel",)), bonus(skus=("MILK",))], [12, 0]),
        (
            [spend(group="a"), spend(2, group="a"), times(2, group="a"), bonus(116, group="a")],
            [0, 116, 116, 0],
        ),
        ([spend(100, max_points=5, group="a"), spend(group="a")], [0, 58]),
    ],
)
def test_what_rules_give(terms, expected):
    assert earn(*terms) == expected


def test_points_lower_amounts_but_not_quantities_or_bonuses():
    basket = replace(
        SATURDAY, lines=(Line("A", None, 3000, 1000), Line("B", None, 1000, 2000, True))
    )
    paid = basket.paid_with_points(1000)
    assert paid.counted == Fraction(2000, 3)
    assert earn(
        spend(1, "0.01"), units(1), bonus(), bonus(minimum_spend=Decimal("6.67")), basket=paid
    ) == [666, 3, 7, 0]


@pytest.mark.parametrize(
    ("condition", "miss"),
    [
        ({"stores": ("S1",), "channels": ("pos",), "days": ("SAT",), "tiers": ("NONE",)}, None),
        ({"starts": date(2031, 3, 15), "ends": date(2031, 3, 15)}, None),
        ({"starts": datetime.fromisoformat("2031-03-15 17:00"), "hours": "17:00-01:00"}, None),
        ({"ends": datetime.fromisoformat("2031-03-15 17:00")}, Miss.TOO_LATE),
        ({"starts": date(2031, 3, 16)}, Miss.TOO_EARLY),
        ({"hours": "16:00-17:00"}, Miss.HOURS),
        ({"hours": "22:00-17:00"}, Miss.HOURS),
        ({"days": ("SUN",)}, Miss.DAY),
        ({"business_units": ("FUEL",)}, Miss.BUSINESS_UNIT),
        ({"issuers": ("AIR",)}, Miss.ISSUER),
        ({"tiers": ("TIER1",)}, Miss.TIER),
        ({"times": 3}, None),
        ({"times": 2}, Miss.TIMES),
        ({"status": "DISABLED"}, Miss.DISABLED),
    ],
)
def test_when_a_rule_applies(condition, miss):
    [outcome] = engine.earn(
        SATURDAY, rules_of([bonus(**condition)]), Facts(times_paid={1: 2}), ZONE
    )
    assert (outcome.miss, outcome.points) == (miss, 0 if miss else 7)


def test_a_row_with_no_time_matches_no_hours():
    assert earn(bonus(hours="00:00-23:00"), basket=replace(SATURDAY, has_time=False)) == [0]


CONDITIONS = some.fixed_dictionaries(
    {},
    optional={
        "skus": some.sampled_from([("A",), ("A", "B")]),
        "minimum_spend": some.sampled_from([Decimal(20), Decimal(60)]),
        "max_points": some.integers(1, 300),
        "group": some.sampled_from("gh"),
        "times": some.just(1),
    },
)
RULES = some.lists(
    some.builds(
        lambda make, size, more: make(size, **more),
        some.sampled_from([spend, units, times, bonus]),
        some.integers(2, 9),
        CONDITIONS,
    ),
    min_size=1,
    max_size=6,
)
LINES = some.lists(
    some.builds(
        Line, some.sampled_from("ABC"), some.none(), some.integers(1, 5000), some.integers(0, 9000)
    ),
    min_size=1,
    max_size=5,
)


@settings(max_examples=200)
@given(RULES, LINES, some.integers(0, 100), some.randoms(use_true_random=False))
def test_returns_never_raise_the_points_and_in_the_end_undo_everything(
    terms, lines, percent, random
):
    sold = replace(SATURDAY, lines=tuple(lines))
    kept = sold = sold.paid_with_points(sold.total * percent // 100)
    outcomes = engine.earn(sold, rules_of(terms), Facts(), ZONE)
    still_open = [
        each for each in rules_of(terms) if each.version_id in keeping.open_after(outcomes)
    ]
    awards, share = keeping.awards_of(outcomes), 0
    for turn in range(6):
        if not kept.lines:
            break
        line = random.choice(kept.lines)
        if turn == 5:
            left = ()
        elif kept.total >= 1 and random.random() < 0.4:
            left = keeping.less_money(kept.lines, random.randint(1, int(kept.total)))
        else:
            left = keeping.less_items(
                kept.lines,
                {
                    line.sku.lower(): random.randint(1, int(line.quantity) or 1)
                    if line.quantity >= 1
                    else line.quantity
                },
            )
        kept, had = replace(kept, lines=left), awards
        awards = keeping.kept_awards(kept, still_open, had, "NONE", ZONE)
        assert sum(awards.values()) <= sum(had.values())
        assert share <= (share := keeping.share_returned(sold.lines, kept.lines))
    assert (awards, share, kept.counted) == ({}, 1, 0)


@pytest.mark.parametrize(
    ("moment", "expected"),
    [
        ("2031-03-14 23:59", [1, 2, 3, 4, 9]),
        ("2031-03-15 00:00", [1, 2, 3, 4, 8, 9]),
        ("2031-03-15 17:00", [1, 2, 3, 4, 7, 8]),
        ("2031-03-16 00:00", [1, 2, 3, 4, 7]),
    ],
)
def test_a_shortlist_has_the_rules_that_could_pay_and_no_others(moment, expected):
    rules = rules_of(
        [
            spend(),
            bonus(skus=("jam", " TEA")),
            bonus(skus=("JAM",), categories=("Fuel",)),
            bonus(stores=("S1",)),
            bonus(stores=("S2",)),
            bonus(status="DISABLED"),
            bonus(skus=("JAM",)),
            bonus(starts=date(2031, 3, 15), ends=date(2031, 3, 15)),
            bonus(ends=datetime.fromisoformat("2031-03-15 17:00")),
        ]
    )
    book = EarningBook([*rules, EarningRule(7, 10, SATURDAY.occurred_at, 0, bonus())])
    basket = replace(SATURDAY, occurred_at=at(moment))

    shortlist = shortlists.at(book, basket.occurred_at, ZONE).for_basket(basket)
    by_all = engine.earn(basket, book.at(basket.occurred_at), Facts(), ZONE)

    assert [each.rule_id for each in shortlist] == expected == list(keeping.awards_of(by_all))
