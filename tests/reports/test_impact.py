"""The preview is true: the same history, really run under the new rule, ends as it said."""

from collections import Counter
from dataclasses import replace
from decimal import Decimal
from random import Random

from services.base import clock, progress
from services.base.actors import OPERATOR
from services.program.current import current_program
from services.reports import impact
from services.rules import editing
from services.rules.validation import validate
from tests.harness.desk import advance

START = 1_900_000_000_000
CAUSES = {
    "The minimum is": "Below the minimum",
    "The most in one redemption": "Over the cap per redemption",
    "The amount must be a multiple": "Not a multiple of the rule's points",
    "The amount must be 600": "Not on a step",
    "The most in one day": "Over the daily cap",
}


def live_through(desk):
    """Returns the refusals by cause, and the cost in cents."""
    random, refused, cost = Random(5), Counter(), 0
    clock.stop_at(START)
    for card in ("1002", "1003"):
        desk.till(card).reward(100_000)
    for _ in range(120):
        advance(random.choice((1, 2, 9)) * clock.HOUR)
        till, fate = desk.till(random.choice(("1002", "1003"))), random.random()
        points = random.choice((500, 600, 700, 800, 800, 825, 1000, 1200, 2000, None))
        held = till.reserve(points, catalogueItems=[] if points else [{"id": "CAP", "quantity": 1}])
        if held.status != 200:
            refused[next(v for k, v in CAUSES.items() if held.body["detail"].startswith(k))] += 1
        elif fate < 0.15:
            till.cancel(held["reservationToken"])
        elif fate < 0.3:
            till.void(till.redeem(held["reservationToken"])["transactionId"])
        else:
            till.redeem(held["reservationToken"])
            cost += int(Decimal(held["value"]["amount"]) * 100)
    return refused, cost


def test_the_preview_matches_a_real_run(engine, fresh_desk):
    desk = fresh_desk(engine)
    _, cost_before = live_through(desk)
    with desk.context():
        program = current_program()
        draft = replace(
            program.rules.at(clock.now())[1].terms.as_draft(),
            **{"points": 100, "amount": Decimal("1.07"), "minimum": 600, "offset": 200},
            **{"max_per_txn": 1500, "max_per_day": 1800},
        )
        preview = progress.finish(impact.assess(program, 1, validate(program, draft)))
    [[outstanding]] = desk.sql("SELECT CAST(sum(balance) AS BIGINT) FROM members")

    desk = fresh_desk(engine)
    with desk.context():
        editing.update(1, draft, OPERATOR)
    refused, cost_after = live_through(desk)

    assert set(refused) == set(CAUSES.values())
    assert (preview.replayed, preview.refused) == (120, refused)
    assert (preview.cost_before, preview.cost_after) == ({"USD": cost_before}, {"USD": cost_after})
    assert preview.outstanding_before == {"USD": outstanding}
    assert outstanding * 107 // 100 - preview.outstanding_after["USD"] in (0, 1)  # rounded by tier
