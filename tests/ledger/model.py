"""A small, slow model of a program's points, lot by lot. It shares no code with the services."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from fractions import Fraction

DAY = 86_400_000
HOLD, VOID_WITHIN, ALLOWANCE, MONTHS = 7 * DAY, 90 * DAY, 10_000, 2


class Refused(Exception):
    pass


def require(condition):
    if not condition:
        raise Refused


@dataclass
class Lot:
    earned_at: int
    points: int


@dataclass
class Hold:
    member: str
    parts: dict
    made_at: int
    state: str = "open"


@dataclass
class Transaction:
    member: str
    made_at: int
    earned: tuple | None = None  # the lot, and its first size
    spent: dict = field(default_factory=dict)  # by member, the lots and what each gave
    hold: Hold | None = None
    voided: bool = False


def due_at(earned_at):
    earned = datetime.fromtimestamp(earned_at // 1000, UTC)
    first = earned.replace(day=1)
    for _ in range(MONTHS):
        first = (first + timedelta(days=32)).replace(day=1)
    due = first + timedelta(days=earned.day - 1)
    while due.month != first.month:
        due -= timedelta(days=1)
    return int(due.timestamp()) * 1000 + earned_at % 1000


class Model:
    def __init__(self, members, now):
        self.now, self.holds, self.household = now, [], set()
        self.lots = {member: [] for member in members}  # oldest account first; oldest lot first
        self.minimum, self.multiple, self.daily_cap = 500, 1, None

    def is_open(self, hold):
        return hold.state == "open" and self.now < hold.made_at + HOLD

    def balance(self, member):
        return sum(lot.points for lot in self.lots[member])

    def available(self, member):
        return self.balance(member) - sum(
            h.parts.get(member, 0) for h in self.holds if self.is_open(h)
        )

    def take(self, member, points, first=()):
        taken = []
        for lot in [*first, *self.lots[member]]:
            part = min(points, lot.points)
            lot.points, points = lot.points - part, points - part
            taken.append((lot, part))
        return taken

    def reward(self, member, points):
        if points < 0:
            require(-points <= self.available(member))
            return Transaction(member, self.now, spent={member: self.take(member, -points)})
        self.lots[member].append(lot := Lot(self.now, points))
        return Transaction(member, self.now, earned=(lot, points))

    def reserve(self, member, points):
        own = [hold for hold in self.holds if hold.member == member]
        today = [
            hold
            for hold in own
            if hold.made_at // DAY == self.now // DAY
            and (self.is_open(hold) or hold.state == "redeemed")
        ]
        require(points >= self.minimum and points % self.multiple == 0)
        require(points + sum(sum(h.parts.values()) for h in today) <= (self.daily_cap or 10**9))
        require(points + sum(sum(h.parts.values()) for h in own if self.is_open(h)) <= ALLOWANCE)
        sharers = self.household if member in self.household else {member}
        pool = {each: self.available(each) for each in self.lots if each in sharers}
        require(points <= sum(pool.values()))
        exact = {each: Fraction(points * has, sum(pool.values())) for each, has in pool.items()}
        parts = {each: int(share) for each, share in exact.items()}
        while sum(parts.values()) < points:
            parts[max(parts, key=lambda each: exact[each] - parts[each])] += 1
        self.holds.append(hold := Hold(member, parts, self.now))
        return hold

    def redeem(self, hold):
        require(self.is_open(hold))
        hold.state = "redeemed"
        spent = {member: self.take(member, points) for member, points in hold.parts.items()}
        return Transaction(hold.member, self.now, spent=spent, hold=hold)

    def cancel(self, hold):
        require(self.is_open(hold) or hold.state == "cancelled")
        hold.state = "cancelled"

    def void(self, transaction):
        require(not transaction.voided and self.now - transaction.made_at <= VOID_WITHIN)
        if transaction.earned:
            lot, points = transaction.earned
            require(points <= self.available(transaction.member))
            self.take(transaction.member, points, first=[lot])
        for lot, points in (each for taken in transaction.spent.values() for each in taken):
            lot.points += points
        transaction.voided = True
        if transaction.hold:
            transaction.hold.state = "voided"

    def expire(self):
        for member, lots in self.lots.items():
            spared = self.balance(member) - self.available(member)
            for lot in lots:
                covered = min(spared, lot.points)
                spared -= covered
                if due_at(lot.earned_at) <= self.now:
                    lot.points = covered

    def join(self, host, newcomer):
        require(host != newcomer and newcomer not in self.household)
        self.household |= {host, newcomer}

    def leave(self, member):
        self.household.discard(member)
        if len(self.household) == 1:
            self.household.clear()
