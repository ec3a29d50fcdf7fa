"""A seeded random history, run on the services and on an independent model, step by step."""

from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from random import Random
from types import SimpleNamespace

import pytest

from services.access import credentials
from services.access.sessions import Session
from services.base import clock, progress
from services.base.actors import OPERATOR, Actor
from services.base.refusals import Refusal
from services.desk import closing
from services.earning import purchases, returns, rewards
from services.earning.baskets import Basket, Line
from services.earning.sales import Item, Refund, Sale
from services.ledger import expiry, extensions, history, last_days, tier_totals, totals, voids
from services.members import households, lookup, merges, profiles, tiers
from services.program.current import current_program
from services.redeeming import (
    balances,
    redemptions,
    reservations,
    transfers,
    voucher_uses,
    vouchers,
)
from services.redeeming.offers import Order
from services.reports import closing as months
from services.reports import finance
from services.reports.periods import Period
from services.rules import editing
from services.setup import changes
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.desk import advance
from tests.ledger.model import ALLOWANCE, BONUS, BONUS_FROM, TIER_AT, VOUCHER_POINTS, Model, Refused
from tests.ledger.points import DAY, day_of

LOTS = {
    "reward": 8, "debit": 2, "refund": 5, "reserve": 7, "redeem": 5, "cancel": 1, "void": 8,
    "wait": 5, "expire": 2, "set_expiry": 1, "close_month": 1, "extend": 3,
}  # fmt: skip
EVERYTHING = LOTS | {
    "reserve": 10, "buy": 8, "take_back": 7, "set_earning": 1, "tidy": 1, "join": 3, "leave": 1,
    "edit_rule": 1, "close_or_reopen": 1, "exchange": 4, "use": 3, "restore": 1,
    "transfer": 3, "merge": 2,
}  # fmt: skip
VOUCHER = {"id": "V", "name": "A treat", "redeemer_id": "STORES", "business_unit": "GROCERY"}
VOUCHER |= {"points": VOUCHER_POINTS, "amount": "1.00", "currency": "USD", "valid_for": "30d"}
LINES = ("Issued", "Redeemed", "Expired", "Written off", "Voids")


class Machine:
    def __init__(self, seed, size):
        self.random, self.outcomes, self.steps = Random(seed), Counter(), 0
        tills = credentials.get("tills")
        self.till = Actor.of_partner(tills.id, tills.name, tills.issuers, tills.redeemers)
        ids = [profiles.enrol(profiles.Profile(), OPERATOR).id for _ in range(size)]
        self.model, self.closed = Model(ids, clock.now()), {}
        self.vouchers = []
        self.holds, self.transactions, self.receipts, self.purchases = [], [], [], []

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

    def booked(self, name, modelled, real):
        for expected, receipt in (made := self.both(name, modelled, real)):
            assert history.by_id(receipt.transaction_id).booked_on == str(expected.booked), name
        self.transactions += made
        return made

    def step(self, weights):
        advance(1)
        model, self.steps = self.model, self.steps + 1
        model.now = clock.now()
        [name] = self.random.choices(list(weights), list(weights.values()))
        getattr(self, name)(self.random.choice(model.wallets), current_program())
        program = current_program()
        for wallet in model.wallets:
            real, where = balances.standing_of(wallet.id).member, f"step {self.steps}, {name}"
            expected = len(wallet.points), wallet.available, wallet.owed
            assert (real.balance, real.available, real.owed) == expected, where
            assert last_days.upcoming(program, real) == model.expiring(wallet), where
            assert tiers.standing_of(program, real, model.now).tier == model.tier(wallet, model.now)
            assert (real.household_id is not None) == (wallet in model.household), where

    def reports(self, month):
        return progress.finish(
            finance.make(current_program(), finance.REPORTS, Period.of_month(month))
        )

    def check_books(self, month):
        tables, expected = self.reports(month), self.model.books[month]
        lines = {row[0]: row[1] for row in tables["liability"].rows}
        lines["Billed"] = sum(row[5] for row in tables["issuers"].rows)
        assert [lines[each] for each in (*LINES, "Billed")] == [
            expected[each] for each in (*LINES, "Billed")
        ], month
        assert lines["Closing"] == sum(row[2] for row in tables["ageing"].rows)
        assert all(row[2] > 0 for row in tables["ageing"].rows)
        return {name: table.plain_rows()[1:] for name, table in tables.items()}

    def recent(self, pairs):
        return [self.random.choice(pairs[-self.random.choice((2, 12)) :])] if pairs else []

    def when(self):
        return clock.now() - self.random.choice((0, 0, 0, 3 * DAY, 20 * DAY, 50 * DAY))

    def issue(self, name, modelled, wallet, program, points, at, **more):
        reward = rewards.Reward("GROCERY", "SHOP", "PURCHASE", points, earned_at=at, **more)
        return self.booked(
            name, modelled, partial(rewards.issue, program, wallet.id, reward, self.till)
        )

    def reward(self, wallet, program):
        points, at, reference = self.random.randint(1, 20), self.when(), f"R-{self.steps}"
        own = (
            day_of(at) + timedelta(self.random.randint(0, 99))
            if self.random.random() < 0.15
            else None
        )
        modelled = partial(self.model.reward, wallet, points, at, reference, own)
        if self.issue(
            "reward",
            modelled,
            wallet,
            program,
            points,
            at,
            reference=reference,
            last_day=own and str(own),
        ):
            self.receipts.append((wallet, reference, points))

    def debit(self, wallet, program):
        points, at = self.random.randint(1, 20), self.when()
        self.issue(
            "debit", partial(self.model.debit, wallet, points, at), wallet, program, -points, at
        )

    def refund(self, _wallet, program):
        for wallet, reference, earned in self.recent(self.receipts):
            points, at = self.random.randint(1, earned + 2), self.when()
            modelled = partial(self.model.debit, wallet.survivor, points, at, reference)
            if self.issue("refund", modelled, wallet, program, -points, at, reference=reference):
                self.receipts.remove((wallet, reference, earned))

    def reserve(self, wallet, program):
        points = self.random.randint(1, 30)
        order = Order("GROCERY", "STORES", "AT_TILL", points)
        self.holds += self.both(
            "reserve",
            lambda: self.model.reserve(wallet, points),
            lambda: reservations.reserve(program, Session("s", wallet.id), order, self.till),
        )

    def redeem(self, _wallet, program):
        for hold, real in self.recent(self.holds):
            session = Session("s", hold.wallet.id)
            redeem = partial(redemptions.redeem, program, session, real.token, "GROCERY", self.till)
            self.booked("redeem", partial(self.model.redeem, hold), redeem)

    def cancel(self, _wallet, _program):
        for hold, real in self.recent(self.holds):
            cancel = partial(redemptions.cancel, real.token, hold.wallet.id, self.till)
            self.both("cancel", partial(self.model.cancel, hold), cancel)

    def void(self, _wallet, program):
        for modelled, real in self.recent(
            [each for each in self.transactions[-60:] if each[0].line != "Voids"]
        ):
            void = partial(voids.void, program, modelled.wallet.id, real.transaction_id, self.till)
            self.booked("void", partial(self.model.void, modelled), void)

    def buy(self, wallet, program):
        count, price, at = self.random.randint(1, 4), self.random.randint(5, 700), self.when()
        hold, token = None, None
        for each, real in self.recent(self.holds) if self.random.random() < 0.4 else ():
            wallet, hold, token = each.wallet, each, real.token
        lines = (Line("TEA", None, count * 1000, count * price),)
        sale = Sale(Basket("GROCERY", "SHOP", "USD", at, lines), f"P-{self.steps}", token)
        self.purchases += self.both(
            "buy",
            partial(self.model.buy, wallet, count, price, at, hold),
            partial(purchases.record, program, Session("s", wallet.id), sale, self.till),
        )

    def take_back(self, _wallet, program):
        for bought, real in self.recent(self.purchases):
            count, member_id = self.random.randint(1, bought.bought), bought.transaction.wallet.id
            refund = Refund(f"T-{self.steps}", [Item("TEA", quantity=Decimal(count))])
            record = partial(
                returns.record, program, member_id, real.transaction_id, refund, self.till
            )
            self.both("take_back", partial(self.model.take_back, bought, count), record)

    def transfer(self, wallet, program):
        to, points = self.random.choice(self.model.wallets), self.random.randint(1, 12)
        transfer = transfers.Transfer(lookup.by_id(to.id).loyalty_id, points)
        record = partial(transfers.record, program, wallet.id, transfer, self.till)
        self.both("transfer", partial(self.model.transfer, wallet, points, to), record)

    def extend(self, wallet, program):
        for due, _ in self.recent(self.model.expiring(wallet)):
            until = date.fromisoformat(due) + timedelta(self.random.randint(-2, 30))
            self.both(
                "extend",
                partial(self.model.extend, wallet, date.fromisoformat(due), until),
                partial(extensions.extend, program, wallet.id, due, str(until), OPERATOR),
            )

    def merge(self, wallet, _program):
        def real():
            merges.check(lookup.by_id(wallet.id), lookup.by_id(into.id))
            merges.merge(wallet.id, into.id, OPERATOR)

        def newcomer_id():
            return profiles.enrol(profiles.Profile(), OPERATOR).id

        into = self.random.choice(self.model.wallets)
        self.both("merge", partial(self.model.merge, wallet, into, newcomer_id), real)

    def exchange(self, wallet, program):
        def real():
            voucher = vouchers.exchange(
                program, Session("s", wallet.id), "V", "GROCERY", self.till
            ).voucher
            return SimpleNamespace(transaction_id=voucher.transaction_id, code=voucher.code)

        self.vouchers += self.booked("exchange", partial(self.model.exchange, wallet), real)

    def use(self, _wallet, _program):
        for voucher, real in self.recent(self.vouchers):
            receipt = voucher.used_for if voucher.used_for and self.steps % 2 else f"U-{self.steps}"
            use = partial(voucher_uses.use, real.code, "GROCERY", receipt, None, self.till)
            self.both("use", partial(self.model.use, voucher, receipt), use)

    def restore(self, _wallet, _program):
        for voucher, real in self.recent([each for each in self.vouchers if each[0].used_for]):
            voucher_uses.restore(real.code, voucher.used_for, None, self.till)
            voucher.used_for = None

    def wait(self, _wallet, _program):
        advance(self.random.choice((DAY // 3, DAY, 3 * DAY, 7 * DAY - 1, 25 * DAY, 40 * DAY)))
        self.model.now = clock.now()

    def expire(self, _wallet, _program):
        self.model.expire()
        self.outcomes["expire", bool(expiry.expire_due(OPERATOR).points)] += 1

    def tidy(self, _wallet, _program):
        redemptions.close_lapsed()
        totals.fold()
        tier_totals.fold()

    def set_expiry(self, _wallet, _program):
        model = self.model
        model.after_months, model.inactive_months = (
            self.random.choice(each) for each in ((0, 1, 1, 2), (0, 0, 1))
        )
        configure(
            expiry={"after_months": model.after_months, "inactive_months": model.inactive_months}
        )

    def set_earning(self, _wallet, _program):
        days, self.model.forgives = self.random.choice((0, 0, 5)), self.random.random() < 0.3
        self.model.pending_for = days * DAY
        shortfall = "FORGIVE" if self.model.forgives else "OWE"
        configure(earning={"pending_for": f"{days}d" if days else None, "shortfall": shortfall})

    def close_month(self, _wallet, _program):
        self.model.closed_through = self.model.today.replace(day=1) - timedelta(days=1)
        month = f"{self.model.closed_through:%Y-%m}"
        self.closed.setdefault(month, self.check_books(month))
        list(months.close(month, OPERATOR))

    def join(self, wallet, _program):
        host = min(
            self.model.household,
            key=lambda each: each.id,
            default=self.random.choice(self.model.wallets),
        )
        add = partial(households.add, host.id, wallet.id, True, OPERATOR)
        self.both("join", partial(self.model.join, host, wallet), add)

    def leave(self, wallet, _program):
        self.model.leave(wallet)
        households.remove(wallet.id, OPERATOR, "Moved")

    def close_or_reopen(self, wallet, _program):
        if closed := [each for each in self.model.wallets if each.closed]:
            closed[0].closed = False
            profiles.set_status(closed[0].id, "active", OPERATOR, "Back")
        else:
            self.model.close_account(wallet, write_off := self.random.random() < 0.5)
            closing.close(wallet.id, OPERATOR, "Asked", write_off=write_off)

    def edit_rule(self, _wallet, _program):
        model, choose = self.model, self.random.choice
        model.minimum, model.multiple, model.daily_cap = (
            choose((2, 4)),
            choose((1, 1, 2)),
            choose((None, 40)),
        )
        set_rule(minimum=model.minimum, points=model.multiple, max_per_day=model.daily_cap)


def configure(**sections):
    changes.edit(
        lambda document: document.update({k: document[k] | v for k, v in sections.items()}),
        OPERATOR,
    )


def set_rule(**terms):
    draft = current_program().rules.at(clock.now())[1].terms.as_draft()
    editing.update(1, replace(draft, **terms), OPERATOR)


@pytest.mark.parametrize(
    ("weights", "size"), [(LOTS, 1), (EVERYTHING, 3)], ids=["lots", "everything"]
)
def test_the_services_agree_with_the_model_after_every_step(desk, request, weights, size):
    clock.stop_at(2_200_000_000_000)
    give_rules(
        desk,
        POINT_A_DOLLAR,
        {"kind": "MULTIPLIER", "multiplier": "2", "tiers": ["TIER1"]},
        {
            "kind": "BONUS",
            "points": BONUS,
            "minimum_spend": BONUS_FROM // 100,
            "times": 1,
            "every": "MONTH",
        },
        vouchers=[VOUCHER],
        tiering={
            "basis": "SPEND",
            "currency": "USD",
            "period": "MONTH",
            "thresholds": {"TIER1": TIER_AT // 100},
        },
    )
    with desk.context():
        configure(
            program={"time_zone": "UTC"},
            expiry={"after_months": 2},
            limits={"reservation_allowance": ALLOWANCE},
            earning={"late_within": "99d"},
        )
        set_rule(minimum=1)
        expiry.expire_due(OPERATOR)  # the test program's own members
        advance(100 * DAY)
        machine = Machine(request.config.getoption("--seed") + desk.on_sqlite, size)
        for _ in range(10_000 if request.config.getoption("--long") else 900):
            machine.step(weights)
        for month in list(machine.model.books):
            found = machine.check_books(month)
            assert machine.closed.get(month, found) == found

    for name in {
        "refund",
        "reserve",
        "redeem",
        "void",
        "expire",
        "buy",
        "take_back",
        "use",
        "transfer",
        "extend",
        "merge",
    } & set(weights):
        assert machine.outcomes[name, True] and machine.outcomes[name, False], (
            f"{name} never went both ways"
        )
