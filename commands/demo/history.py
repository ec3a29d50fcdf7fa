"""A year of the demo program, played through the services with the clock turned back."""

import secrets
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from random import Random

from commands.demo import baskets, people
from models.members import AccountStatus, CardStatus, PreferenceStatus
from models.staff import Role
from services.access import credentials, users
from services.access.sessions import Session
from services.base import calendar, clock, days, tokens
from services.base.actors import OPERATOR, SYSTEM, Actor
from services.base.refusals import Refusal
from services.desk import manual, tiers
from services.desk.purchases import request_purchase
from services.earning import purchases, returns, rewards
from services.earning.baskets import Basket
from services.earning.rewards import Reward
from services.earning.sales import Item, Refund, Sale
from services.events import activity
from services.ledger import expiry, voids
from services.members import cards, households, lookup, notes, profiles, tier_changes
from services.members.profiles import Profile
from services.program.current import current_program
from services.redeeming import preferences, redemptions, reservations, voucher_uses, vouchers
from services.redeeming.offers import Order
from services.reports import closing
from services.rules import editing
from services.setup import changes

MEMBERS = 300
FIRST_CARD = 60410000001
_DAYS = 365
_STAFF = {
    "admin": Role.ADMIN,
    "manager": Role.MANAGER,
    "manager2": Role.MANAGER,
    "csr": Role.CSR,
    "auditor": Role.AUDITOR,
}
_ORDERS = {
    Order("GROCERY", "HARBOUR_STORES", "AT_TILL", 500): 6,
    Order("GROCERY", "HARBOUR_STORES", "AT_TILL", 1000): 8,
    Order("GROCERY", "HARBOUR_STORES", "AT_TILL", 2500): 5,
    Order("GROCERY", "HARBOUR_STORES", "AT_TILL", 450): 1,
    Order("FUEL", "HARBOUR_STORES", "AT_TILL", 1500): 5,
    Order("GROCERY", "HARBOUR_STORES", "MERCHANDISE", None, (("FLASK", 1),)): 2,
    Order("GROCERY", "HARBOUR_ONLINE", "GIFT_CARD", 2500): 3,
    Order("GROCERY", "HARBOUR_ONLINE", "STATEMENT_CREDIT", 2000, email_key="main"): 1,
    Order("GROCERY", "HARBOUR_ONLINE", "FOOD_BANK", 300): 1,
}
_AT_THE_CHECKOUT = list(_ORDERS)[:2]  # these pay for part of a basket
_LEAST_TO_PAY_WITH_POINTS = 1500  # in cents: more than either of those is worth
_CALLS = (
    ("MISSING_POINTS", "A shelf label promised a bonus that had ended."),
    ("GOODWILL", "Waited too long for a pickup order."),
)


def new_passwords() -> dict[str, str]:
    return {name: "-".join(secrets.token_hex(2) for _ in range(4)) for name in _STAFF}


def fill(passwords: dict[str, str]) -> dict[str, str]:
    """Returns the partner credentials and the card to print."""
    now = clock.now()
    with clock.stopped_at(now - (_DAYS + 1) * clock.DAY):
        year = _Year(passwords)
    for instant, act in sorted(year.plan(now), key=lambda planned: planned[0]):
        with clock.stopped_at(instant):
            act()
    year.leave_work_waiting()
    return year.credentials | {"card": str(FIRST_CARD)}


def close_months() -> None:
    """All but the last, which is left to try closing on. Each commits by itself."""
    today = days.of(clock.now(), current_program().zone)
    manager = Actor.of(users.get("manager"))
    list(closing.close(days.month_of(days.months_after(today, -2)), manager))


class _Year:
    def __init__(self, passwords: dict[str, str]) -> None:
        self.random = Random(7)
        self.member_ids: list[int] = []
        self.receipts = 100_000
        self.returnable: deque[tuple[int, str, Basket]] = deque(maxlen=80)
        program_file = Path(__file__).with_name("program.toml").read_bytes()
        changes.apply(changes.read_toml(program_file), OPERATOR)
        self.staff = {
            name: Actor.of(users.add(name, role, passwords[name], OPERATOR))
            for name, role in _STAFF.items()
        }
        redeemers = ["HARBOUR_STORES", "HARBOUR_ONLINE"]
        tills, secret = credentials.add(
            "Harbour tills", ["HARBOUR"], redeemers, True, OPERATOR, manage_members=True
        )
        ferries, _ = credentials.add(
            "Northline Ferries", ["NORTHLINE_FERRIES"], [], False, OPERATOR
        )
        self.tills, self.ferries = (
            Actor.of_partner(each.id, each.name, each.issuers, each.redeemers)
            for each in (tills, ferries)
        )
        self.credentials = {"client_id": tills.client_id, "client_secret": secret}

    def plan(self, now: int) -> list[tuple[int, Callable[[], object]]]:
        midnight = calendar.midnight_before(now, current_program().zone)

        def during(days_ago: int) -> int:
            return midnight - days_ago * clock.DAY + self.random.randrange(8 * 60, 21 * 60) * 60_000

        planned: list[tuple[int, Callable[[], object]]] = []
        for number, family in enumerate(people.families(self.random, MEMBERS)):
            founding = midnight - _DAYS * clock.DAY + number
            joined = founding if number < 110 else during(self.random.randrange(2, _DAYS))
            planned.append((joined, partial(self.enrol, family)))
        for days_ago in range(_DAYS):
            busy = self.random.randrange(3, 7) + (_DAYS - days_ago) // 100
            acts: list[Callable[[], object]] = [self.shop] * busy + [self.redeem] * (
                busy // 4 + days_ago % 2
            )
            acts += [self.take_call] * (days_ago % 5 == 0) + [self.sail] * (days_ago % 2)
            acts += [self.bring_back] * (days_ago % 3 == 0)
            acts += [self.buy_voucher] * (days_ago < 90 and days_ago % 2)
            planned += [(during(days_ago), act) for act in acts]
            if days_ago % 7 == 0:
                planned.append(
                    (midnight - days_ago * clock.DAY, partial(expiry.expire_due, SYSTEM))
                )
                planned.append((midnight - days_ago * clock.DAY, tier_changes.review_due))
        planned.append((during(200), partial(self.edit_rule, 4, amount=Decimal("4.75"))))
        planned.append((during(120), partial(self.edit_rule, 2, offset=100)))
        planned.append((during(40), partial(self.edit_rule, 2, max_per_day=20000)))
        return [(instant, act) for instant, act in planned if instant < now]

    def someone(self) -> int:
        """Early members are the keener ones."""
        return self.member_ids[int(self.random.random() ** 1.6 * len(self.member_ids))]

    def enrol(self, family: list[Profile]) -> None:
        program = current_program()
        for place, profile in enumerate(family):
            card = str(FIRST_CARD + len(self.member_ids))
            enrolled = profiles.enrol(replace(profile, tier=None), self.tills, card)
            self.member_ids.append(member_id := enrolled.id)
            welcome = Reward("GROCERY", "HARBOUR", "WELCOME", 250, channel="APP")
            rewards.issue(program, member_id, welcome, self.tills)
            if place:
                households.add(
                    self.member_ids[-1 - place], member_id, place == 1, self.staff["csr"]
                )
            elif self.random.random() < 0.25:
                threshold, active = self.random.choice((1000, 5000)), PreferenceStatus.ACTIVE
                preferences.put(program, member_id, "VOUCHER", threshold, active, self.tills)

    def shop(self, member_id: int | None = None, token: str | None = None) -> None:
        self.receipts += 1
        session = Session("demo", member_id or self.someone())
        fill = baskets.groceries if token or self.random.random() < 0.78 else baskets.fuel
        basket = fill(self.random, clock.now())
        while token and basket.total < _LEAST_TO_PAY_WITH_POINTS:
            basket = fill(self.random, clock.now())
        sale = Sale(basket, f"R-{self.receipts}", token)
        earned = purchases.record(current_program(), session, sale, self.tills)
        if fill is baskets.groceries:
            self.returnable.append((session.member_id, earned.transaction_id or "", basket))

    def bring_back(self) -> None:
        """The dearest thing in a recent basket, or now and then all of it."""
        if not self.returnable:
            return
        member_id, purchase_id, basket = self.random.choice(self.returnable)
        self.returnable.remove((member_id, purchase_id, basket))
        self.receipts += 1
        dearest = max(basket.lines, key=lambda line: line.amount)
        items = [Item(dearest.sku)] if self.random.random() < 0.8 else None
        refund = Refund(f"R-{self.receipts}", items, channel="POS")
        returns.record(current_program(), member_id, purchase_id, refund, self.tills)

    def sail(self) -> None:
        self.receipts += 1
        points = self.random.choice((400, 800, 1500))
        reward = Reward(
            "FUEL", "NORTHLINE_FERRIES", "CROSSING", points, f"NF-{self.receipts}", "WEB"
        )
        rewards.issue(current_program(), self.someone(), reward, self.ferries)

    def redeem(self, *, leave_open: bool = False) -> None:
        program, session = current_program(), Session("demo", self.someone())
        [order] = self.random.choices(list(_ORDERS), list(_ORDERS.values()))
        try:
            token = reservations.reserve(program, session, order, self.tills).token
        except Refusal as refusal:
            points = program.formats.points(order.points) if order.points else "1 × FLASK"
            asked = f"Asked for {points} as {order.redemption_id} at {order.business_unit}."
            activity.record_refusal(session.member_id, self.tills, "Reservation", asked, refusal)
            return
        fate = 1 if leave_open else self.random.random()
        clock.stop_at(clock.now() + (0 if leave_open else 20 * clock.SECOND))
        if fate < 0.88 and order in _AT_THE_CHECKOUT:
            self.shop(session.member_id, token)
        elif fate < 0.88:
            self.receipts += 1
            where, reference = order.business_unit, f"R-{self.receipts}"
            done = redemptions.redeem(
                program, session, token, where, self.tills, reference=reference, channel="POS"
            )
            if fate < 0.03:
                voids.void(
                    program, session.member_id, done.transaction_id, self.tills, channel="POS"
                )
        elif fate < 0.95:
            redemptions.cancel(token, session.member_id, self.tills)

    def buy_voucher(self) -> None:
        """Most are used at once. The others wait, or run out."""
        session = Session("demo", self.someone())
        [offer] = self.random.choices(("FIVE_OFF", "TWELVE_OFF"), (2, 1))
        with suppress(Refusal):  # too few points, or not for their tier
            made = vouchers.exchange(current_program(), session, offer, "GROCERY", self.tills)
            if self.random.random() < 0.6:
                self.receipts += 1
                clock.stop_at(clock.now() + clock.SECOND)
                voucher_uses.use(
                    made.voucher.code, "GROCERY", f"R-{self.receipts}", "0412", self.tills
                )

    def take_call(self) -> None:
        if self.random.random() < 0.5:
            self.receipts += 1
            basket = baskets.groceries(self.random, clock.now() - clock.HOUR)
            sale, note = Sale(basket, f"R-{self.receipts}"), "Forgot their card at the till."
            request_purchase(self.someone(), sale, note, tokens.new_id(), self.staff["csr"])
            return
        code, note = self.random.choice(_CALLS)
        self.ask_for(self.someone(), code, self.random.randrange(2, 16) * 50, note)

    def ask_for(self, member_id: int, code: str, points: int, note: str) -> None:
        reward = Reward("GROCERY", "HARBOUR", code, points)
        manual.request_reward(member_id, reward, note, tokens.new_id(), self.staff["csr"])

    def edit_rule(self, rule_id: int, **terms: object) -> None:
        draft = current_program().rules.at(clock.now())[rule_id].terms.as_draft()
        editing.update(rule_id, replace(draft, **terms), self.staff["manager"])  # type: ignore[arg-type]

    def leave_work_waiting(self) -> None:
        rep, now = self.staff["csr"], clock.now()
        for minutes_ago in range(200, 0, -17):
            with clock.stopped_at(now - minutes_ago * clock.MINUTE):
                self.redeem(leave_open=True)
        owed, robbed, suspect, paused = self.member_ids[3:40:10]
        self.ask_for(owed, "MISSING_POINTS", 4800, "A catering order was billed by invoice.")
        card = lookup.by_id(robbed).loyalty_id
        cards.replace(
            robbed, card, CardStatus.LOST_OR_STOLEN, None, rep, "Wallet stolen on the bus."
        )
        profiles.set_fraud_block(suspect, True, rep, "Redemptions in three cities in one hour.")
        profiles.set_status(paused, AccountStatus.SUSPENDED, rep, "Asked us to pause the account.")
        trial_ends = days.after(days.of(now, current_program().zone), 90)
        tiers.grant(self.member_ids[150], "TIER2", trial_ends, self.staff["manager"])
        notes.add(self.member_ids[0], "Prefers to be called in the morning.", rep)
        self.enrol_again(self.member_ids[8])
        redemptions.close_lapsed(limit=1000)

    def enrol_again(self, member_id: int) -> None:
        """They left their card at home, and took a new one: a likely duplicate."""
        known = lookup.by_id(member_id)
        self.enrol([Profile(known.first_name, known.last_name, phone=known.phone)])
        self.shop(self.member_ids[-1])
