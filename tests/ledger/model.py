"""A small, slow model of a program, written from the documentation. Its zone is UTC."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta
from fractions import Fraction

from tests.ledger.points import DAY, NEVER, Wallet, day_of

HOLD, VOID_WITHIN, ALLOWANCE = 7 * DAY, 90 * DAY, 60
VOUCHER_POINTS, VOUCHER_LASTS = 6, 30 * DAY
TIER_AT, BONUS, BONUS_FROM = 4000, 5, 1200  # cents in a month; points, once a month; cents


class Refused(Exception):
    pass


def require(condition):
    if not condition:
        raise Refused


@dataclass(eq=False)
class Owned:
    made_by: Wallet

    @property
    def wallet(self):
        return self.made_by.survivor


@dataclass(eq=False)
class Hold(Owned):
    parts: dict  # by wallet, the points that it covers
    made_at: int
    cents: int
    state: str = "open"

    def is_open(self, now):
        return self.state == "open" and now < self.made_at + HOLD

    @property
    def size(self):
        return sum(map(len, self.parts.values()))


@dataclass(eq=False)
class Transaction(Owned):
    recorded_at: int
    booked: date
    line: str
    credit: object = None
    taken: dict = field(default_factory=dict)  # by wallet, each point's credit, in the order taken
    counted: list = field(default_factory=list)  # a refund's credit, and its points' fates
    hold: Hold | None = None
    can_void: bool = True
    is_voucher: bool = False
    used_for: str | None = None


@dataclass(eq=False)
class Purchase:
    transaction: Transaction
    occurred_at: int
    bought: int
    kept: int
    price: int  # of one, in cents
    payment: Transaction | None
    doubled: bool
    has_bonus: bool = True

    @property
    def counted(self):
        paid = self.payment.hold.cents if self.payment else 0
        return Fraction(self.bought * self.price - paid, self.bought) * self.kept

    def earns(self):
        self.has_bonus = self.has_bonus and self.counted >= BONUS_FROM
        return self.counted // 100 * (1 + self.doubled) + BONUS * self.has_bonus


class Model:
    def __init__(self, member_ids, now):
        self.now, self.holds, self.household, self.purchases = now, [], set(), []
        self.wallets = [Wallet(self, each) for each in member_ids]  # the oldest account first
        self.minimum, self.multiple, self.daily_cap = 1, 1, None
        self.after_months, self.inactive_months, self.pending_for, self.forgives = 2, 0, 0, False
        self.closed_through, self.receipts = date.min, {}
        self.books = defaultdict(Counter)  # by month, then by line

    @property
    def today(self):
        return day_of(self.now)

    def book(self, wallet, line, points, at=None, touching=(), billed=0):
        day = day_of(self.now if at is None else at)
        day = self.today if day <= self.closed_through else day
        day = max([day, *(credit.booked for credit in touching)])
        self.books[f"{day:%Y-%m}"].update({line: points, "Billed": billed})
        return Transaction(wallet, self.now, day, line)

    def expiring(self, wallet):
        last_days = {
            credit: wallet.last_day(credit) for credit in {p.credit for p in wallet.points}
        }
        by_day = Counter(last_days[point.credit] for point in wallet.points)
        return [(str(day), count) for day, count in sorted(by_day.items()) if day != NEVER][:12]

    def tier(self, wallet, at):
        this = day_of(at).replace(day=1)
        for month in (this, (this - timedelta(days=1)).replace(day=1)):
            if sum(each.counted for each in self.bought_in(wallet, month)) >= TIER_AT:
                return "TIER1"
        return "NONE"

    def bought_in(self, wallet, month):
        theirs = (each for each in self.purchases if each.transaction.wallet is wallet)
        return [each for each in theirs if day_of(each.occurred_at).replace(day=1) == month]

    def credit(self, wallet, count, at, **more):
        made = self.book(wallet, "Issued", count, at, billed=count)
        is_late = any(day_of(at) <= each.lapsed < NEVER for each in wallet.credits)
        before = [each.lapsed for each in wallet.credits]
        wallet.be_active(day_of(at))
        if before != [each.lapsed for each in wallet.credits]:
            is_late = any(day_of(at) <= each.lapsed < NEVER for each in wallet.credits)
        if count:
            more |= {"came": self.today} if is_late else {}
            made.credit = wallet.new_credit(at, made.booked, not_undone=count, **more)
            self.repay(wallet, [wallet.put(made.credit) for _ in range(count)])
        return made

    def repay(self, wallet, arrived):
        """Returns the points that are left over."""
        arrived = [point for point in arrived if point in wallet.points]
        for debtor in wallet.credits:
            paying, arrived = arrived[: debtor.debts], arrived[debtor.debts :]
            debtor.debts -= len(paying)
            wallet.stand_in(debtor, paying)
            self.book(wallet, "Issued", -len(paying))
        return arrived

    def reward(self, wallet, count, at, reference=None, last_day=None):
        require(not wallet.closed)
        made = self.credit(wallet, count, at, own_last_day=last_day)
        self.receipts[wallet, reference] = made.credit
        return made

    def debit(self, wallet, count, at, reference=None):
        require(not wallet.closed)
        credit = self.receipts.get((wallet, reference)) if reference else None
        made = self.undo(wallet, credit, count, "Issued", at)
        if made.taken[wallet]:
            wallet.be_active(day_of(at))
        return made

    def undo(self, wallet, credit, count, line, at=None):
        fates = wallet.fates(credit, count) if credit else []
        taking = count - fates.count("expired")
        require(taking <= wallet.available)
        own, expired = wallet.undo_own(credit, fates) if fates else ([], [])
        others = wallet.next_to_go()[: taking - fates.count("unspent")]
        touching = [point.credit for point in others] + ([credit] if credit else [])
        touching += own + expired
        made = self.book(wallet, line, -taking, at, touching, billed=-count)
        if fates:
            wallet.stand_in(credit, others[: fates.count("spent")])
        own += [credit] * fates.count("spent")
        made.taken = {wallet: own + wallet.remove(others[fates.count("spent") :])}
        made.counted = [(credit, fates, expired)] if fates else []
        return made

    def reserve(self, wallet, count):
        own = [hold for hold in self.holds if hold.wallet is wallet]
        stands = [hold for hold in own if hold.is_open(self.now) or hold.state == "redeemed"]
        today = sum(hold.size for hold in stands if day_of(hold.made_at) == self.today)
        require(not wallet.closed and count >= self.minimum and count % self.multiple == 0)
        require(count + today <= (self.daily_cap or 10**9))
        require(count + sum(hold.size for hold in own if hold.is_open(self.now)) <= ALLOWANCE)
        self.holds.append(hold := self.cover(wallet, count, count // self.multiple))
        return hold

    def cover(self, wallet, count, cents):
        sharers = self.household if wallet in self.household else {wallet}
        pool = {each: each.available for each in self.wallets if each in sharers}
        require(count <= sum(pool.values()))
        exact = {each: Fraction(count * has, sum(pool.values())) for each, has in pool.items()}
        sizes = {each: int(share) for each, share in exact.items()}
        while sum(sizes.values()) < count:
            sizes[max(sizes, key=lambda each: exact[each] - sizes[each])] += 1
        parts = {each: each.next_to_go()[:size] for each, size in sizes.items() if size}
        hold = Hold(wallet, parts, self.now, cents)
        for point in (point for points in parts.values() for point in points):
            point.hold = hold
        return hold

    def redeem(self, hold):
        require(hold.is_open(self.now))
        hold.state = "redeemed"
        made = self.book(hold.wallet, "Redeemed", -hold.size)
        made.hold, made.taken = hold, {each: each.remove(some) for each, some in hold.parts.items()}
        for each in hold.parts:
            each.be_active(self.today)
        return made

    def exchange(self, wallet):
        require(not wallet.closed)
        made = self.redeem(self.cover(wallet, VOUCHER_POINTS, 0))
        made.is_voucher = True
        return made

    def is_usable(self, voucher):
        is_in_time = self.now < voucher.recorded_at + VOUCHER_LASTS
        return is_in_time and voucher.can_void and voucher.used_for is None

    def use(self, voucher, receipt):
        require(voucher.used_for == receipt or self.is_usable(voucher))
        voucher.used_for = receipt

    def cancel(self, hold):
        require(hold.is_open(self.now) or hold.state == "cancelled")
        hold.state = "cancelled"

    def void(self, original):
        require(original.can_void and self.now - original.recorded_at <= VOID_WITHIN)
        require(not original.is_voucher or self.is_usable(original))
        wallet = original.wallet
        if original.credit:
            made = self.undo(wallet, original.credit, original.credit.not_undone, "Voids")
        else:
            counted = sum(len(each) for each in original.taken.values())
            for credit, fates, expired in original.counted:
                credit.not_undone += len(fates)
                counted += len(expired)
                for each in expired:
                    each.expired.append(True)
            arrived = self.give_back(wallet, original.taken)
            size, billed = sum(map(len, arrived.values())), 0 if original.hold else counted
            made = self.book(wallet, "Voids", size, billed=billed)
            self.settle(wallet, arrived)
        original.can_void = made.can_void = False
        if original.hold:
            original.hold.state = "voided"
        return made

    def give_back(self, owner, taken):
        arrived = defaultdict(list)
        for giver, credits in taken.items():
            wallet = giver.survivor
            points = [wallet.come_back(credit) for credit in reversed(credits)]
            if wallet.closed and wallet is not owner:
                wallet, points = owner, self.hand_over(wallet, points, owner)
            arrived[wallet] += points
            for point in points:
                point.credit.booked = self.today
        return arrived

    def settle(self, owner, arrived):
        for wallet, points in arrived.items():
            left = self.repay(wallet, points)
            if wallet is owner and owner.closed:
                self.write_off(owner, left)

    def hand_over(self, giver, points, to):
        copies = {}
        for old in dict.fromkeys(giver.remove(points)):
            due = giver.last_day(old)
            own = due if due < self.today else old.own_last_day
            dates = {"came": self.today, "own_last_day": own, "available_at": old.available_at}
            copies[old] = to.new_credit(old.earned_at, self.today, **dates)
        if to.active is None:
            to.be_active(self.today)
        return [to.put(copies[point.credit]) for point in points]

    def transfer(self, giver, count, to):
        require(giver is not to and not (giver.closed or to.closed) and count <= giver.available)
        require(self.today <= to.idle_limit())
        self.repay(to, self.hand_over(giver, giver.next_to_go()[:count], to))

    def extend(self, wallet, due, until):
        points = wallet.in_order([p for p in wallet.unheld() if wallet.last_day(p.credit) == due])
        require(points and not wallet.closed)
        require(due < until and self.today <= until <= wallet.idle_limit())
        later = {
            old: wallet.new_credit(
                old.earned_at,
                self.today,
                came=self.today,
                own_last_day=until,
                available_at=old.available_at,
                extends=old.extends or old,
            )
            for old in dict.fromkeys(wallet.remove(points))
        }
        for point in points:
            wallet.put(later[point.credit])

    def merge(self, wallet, into, newcomer_id):
        """Someone new takes the place of the account that goes."""
        require(wallet is not into and not (wallet.closed or into.closed))
        for credit in wallet.credits:
            due = wallet.last_day(credit)
            credit.own_last_day = due if due < self.today else credit.own_last_day
            credit.order += len(into.credits)
            credit.came, credit.booked, credit.lapsed = self.today, self.today, NEVER
        if (wallet.active or date.min) > (into.active or date.min):
            if (limit := into.idle_limit()) < self.today:
                into.lapse(limit)
            into.active, into.active_noted = wallet.active, self.today
        was_owing = into.owed
        into.credits += wallet.credits
        into.points += wallet.points
        if was_owing:
            self.repay(into, sorted(wallet.unheld(), key=lambda point: point.credit.order))
        for hold in self.holds:
            if hold.is_open(self.now) and wallet in hold.parts:
                hold.parts[into] = hold.parts.get(into, []) + hold.parts.pop(wallet)
        if wallet in self.household:
            self.household.add(into)
            self.leave(wallet)
        self.receipts |= {(into, key): v for (of, key), v in self.receipts.items() if of is wallet}
        wallet.merged_into = into
        self.wallets = [each for each in self.wallets if each is not wallet]
        self.wallets.append(Wallet(self, newcomer_id()))

    def write_off(self, wallet, points):
        wallet.expire(points)
        self.book(wallet, "Written off", -len(points))

    def expire(self):
        for wallet in self.wallets:
            due = [each for each in wallet.unheld() if wallet.last_day(each.credit) < self.today]
            due = self.repay(wallet, wallet.in_order(due))
            wallet.expire(due)
            self.book(wallet, "Expired", -len(due))

    def buy(self, wallet, count, price, at, hold=None):
        require(not wallet.closed)
        require(not hold or (hold.wallet is wallet and hold.cents <= count * price))
        payment = hold and self.redeem(hold)
        if payment:
            payment.can_void = False
        had_bonus = any(
            each.has_bonus for each in self.bought_in(wallet, day_of(at).replace(day=1))
        )
        doubled = self.tier(wallet, at) == "TIER1"
        bought = Purchase(None, at, count, count, price, payment, doubled, not had_bonus)
        bought.transaction = self.credit(
            wallet, bought.earns(), at, available_at=at + self.pending_for
        )
        self.purchases.append(bought)
        return bought

    def take_back(self, bought, count):
        require(count <= bought.kept)
        wallet, credit = bought.transaction.wallet, bought.transaction.credit
        had, returned_before = bought.earns(), bought.bought - bought.kept
        bought.kept -= count
        coming = {}
        for each, taken in bought.payment.taken.items() if bought.payment else ():
            before, after = (
                len(taken) * n // bought.bought for n in (returned_before, returned_before + count)
            )
            if after > before:
                coming[each] = taken[len(taken) - after : len(taken) - before]
        arrived = self.give_back(wallet, coming)
        self.book(wallet, "Redeemed", sum(map(len, arrived.values())))
        if difference := had - bought.earns():
            self.take_or_owe(wallet, credit, difference)
        self.settle(wallet, arrived)

    def take_or_owe(self, wallet, credit, count):
        size, fates = len(wallet.points), wallet.fates(credit, count)
        wallet.undo_own(credit, fates)
        made_up = min(fates.count("spent"), wallet.available)
        wallet.stand_in(credit, wallet.next_to_go()[:made_up])
        short = owed = fates.count("spent") - made_up
        if self.forgives:
            owed = min(short, max(len(wallet.points) - wallet.owed, 0))
        credit.debts += owed
        self.book(wallet, "Issued", len(wallet.points) - size, billed=short - owed - count)

    def join(self, host, newcomer):
        require(host is not newcomer and newcomer not in self.household)
        require(not (host.closed or newcomer.closed))
        self.household |= {host, newcomer}

    def leave(self, wallet):
        self.household.discard(wallet)
        if len(self.household) == 1:
            self.household.clear()

    def close_account(self, wallet, write_off):
        self.leave(wallet)
        for hold in self.holds:
            if hold.is_open(self.now) and (hold.wallet is wallet or wallet in hold.parts):
                hold.state = "cancelled"
        wallet.closed = True
        if write_off:
            self.write_off(wallet, wallet.unheld())
