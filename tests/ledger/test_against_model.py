"""Seeded random histories, run on the services and on an independent model, step by step."""

from collections import Counter
from dataclasses import replace
from functools import partial
from random import Random

import pytest

from services.access import credentials
from services.access.sessions import Session
from services.base import clock
from services.base.actors import OPERATOR, Actor
from services.base.refusals import Refusal
from services.earning import rewards
from services.ledger import expiry, voids
from services.members import households, profiles
from services.program.current import current_program
from services.redeeming import balances, redemptions, reservations
from services.redeeming.offers import Order
from services.rules import editing
from tests.harness.desk import advance
from tests.ledger.model import DAY, MONTHS, Model, Refused

EVERYTHING = {
    "reward": 8, "reserve": 8, "redeem": 5, "cancel": 2, "void": 3, "wait": 4, "expire": 2,
    "tidy": 1, "join": 2, "leave": 1, "edit_rule": 1,
}  # fmt: skip
EXPIRY = {"reward": 5, "reserve": 5, "redeem": 3, "cancel": 1, "void": 3, "wait": 6, "expire": 5}


class Machine:
    def __init__(self, seed, size):
        self.random, self.outcomes = Random(seed), Counter()
        tills = credentials.get("tills")
        self.till = Actor.of_partner(tills.id, tills.name, tills.issuers, tills.redeemers)
        self.members = [profiles.enrol(profiles.Profile(), OPERATOR).id for _ in range(size)]
        self.model, self.holds, self.transactions = Model(self.members, clock.now()), [], []

    def both(self, name, modelled, real):
        """Runs a step on each side. They must agree on whether it is refused."""
        results = []
        for act, refusal in ((modelled, Refused), (real, Refusal)):
            try:
                results.append([act()])
            except refusal:
                results.append([])
        assert len(results[0]) == len(results[1]), f"{name}: model {results[0]}, real {results[1]}"
        self.outcomes[name, bool(results[0])] += 1
        return list(zip(*results, strict=True))

    def step(self, weights):
        advance(1)
        self.model.now = clock.now()
        [name] = self.random.choices(list(weights), list(weights.values()))
        getattr(self, name)(self.random.choice(self.members), current_program())
        for member in self.members:
            real = balances.standing_of(member).member
            expected = self.model.balance(member), self.model.available(member)
            assert (real.balance, real.available) == expected, name
            assert (real.household_id is not None) == (member in self.model.household)

    def recent(self, pairs):
        return [self.random.choice(pairs[-self.random.choice((2, 12)) :])] if pairs else []

    def reward(self, member, program):
        points = self.random.randint(1, 2000) * self.random.choice((1, 1, 1, -1))
        reward = rewards.Reward("GROCERY", "SHOP", "PURCHASE", points)
        self.transactions += self.both(
            "reward",
            lambda: self.model.reward(member, points),
            lambda: rewards.issue(program, member, reward, self.till),
        )

    def reserve(self, member, program):
        points = self.random.randint(4, 20) * 100 + self.random.choice((0, 0, 0, 1, 37))
        order = Order("GROCERY", "STORES", "AT_TILL", points)
        self.holds += self.both(
            "reserve",
            lambda: self.model.reserve(member, points),
            lambda: reservations.reserve(program, Session("s", member), order, self.till),
        )

    def redeem(self, _member, program):
        for hold, real in self.recent(self.holds):
            session = Session("s", hold.member)
            self.transactions += self.both(
                "redeem",
                partial(self.model.redeem, hold),
                partial(redemptions.redeem, program, session, real.token, "GROCERY", self.till),
            )

    def cancel(self, _member, _program):
        for hold, real in self.recent(self.holds):
            cancel = partial(redemptions.cancel, real.token, hold.member, self.till)
            self.both("cancel", partial(self.model.cancel, hold), cancel)

    def void(self, _member, program):
        for modelled, real in self.recent(self.transactions):
            void = partial(voids.void, program, modelled.member, real.transaction_id, self.till)
            self.both("void", partial(self.model.void, modelled), void)

    def wait(self, _member, _program):
        advance(self.random.choice((DAY // 3, DAY, 3 * DAY, 7 * DAY - 1, 25 * DAY)))
        self.model.now = clock.now()

    def expire(self, _member, _program):
        self.model.expire()
        self.outcomes["expire", bool(expiry.expire_due(OPERATOR).points)] += 1

    def tidy(self, _member, _program):
        redemptions.close_lapsed()

    def join(self, member, _program):
        host = min(self.model.household, default=self.random.choice(self.members))
        add = partial(households.add, host, member, True, OPERATOR)
        self.both("join", partial(self.model.join, host, member), add)

    def leave(self, member, _program):
        self.model.leave(member)
        households.remove(member, OPERATOR, "Moved")

    def edit_rule(self, _member, program):
        model, choose = self.model, self.random.choice
        model.minimum, model.multiple = choose((400, 500, 800)), choose((1, 1, 100))
        model.daily_cap = choose((None, 1500, 3000))
        draft = program.rules.at(clock.now())[1].terms.as_draft()
        changed = replace(
            draft, minimum=model.minimum, points=model.multiple, max_per_day=model.daily_cap
        )
        editing.update(1, changed, OPERATOR)


@pytest.mark.parametrize(
    ("weights", "size"), [(EVERYTHING, 4), (EXPIRY, 1)], ids=["everything", "expiry"]
)
def test_the_services_agree_with_the_model_after_every_step(desk, request, weights, size):
    clock.stop_at(1_900_000_000_000)
    desk.configure(program={"time_zone": "UTC"}, expiry={"after_months": MONTHS})
    histories, outcomes = 200 if request.config.getoption("--long") else 6, Counter()
    with desk.context():
        original = current_program().rules.at(clock.now())[1].terms.as_draft()
        for seed in range(histories):
            editing.update(1, original, OPERATOR)
            machine = Machine(seed, size)
            for _ in range(200):
                machine.step(weights)
            outcomes += machine.outcomes

    for name in ("reward", "reserve", "redeem", "cancel", "void", "expire"):
        assert outcomes[name, True] and outcomes[name, False], f"{name} never went both ways"
