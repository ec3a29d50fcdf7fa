"""One member's points, one at a time, as docs/books.md describes them.

It shares no code or method with the services: there are no running counts, no batches and no
stored sums, only points that move between lists.
"""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

DAY = 86_400_000
NEVER = date.max


def day_of(instant):
    return datetime.fromtimestamp(instant // 1000, UTC).date()


def months_after(day, months):
    first = day.replace(day=1)
    for _ in range(months):
        first = (first + timedelta(days=32)).replace(day=1)
    later = first + timedelta(days=day.day - 1)
    while later.month != first.month:
        later -= timedelta(days=1)
    return later


@dataclass(eq=False)
class Credit:
    earned_at: int
    order: int
    booked: date  # when points last came into it
    came: date  # to this member
    own_last_day: date | None = None
    available_at: int = 0
    lapsed: date = NEVER
    not_undone: int = 0
    expired: list = field(default_factory=list)
    stand_ins: list = field(default_factory=list)  # others' points, taken for its spent ones
    debts: int = 0
    extends: "Credit | None" = None  # these are still that credit's points, with a later day


@dataclass(eq=False)
class Point:
    credit: Credit
    hold: object = None


@dataclass(eq=False)
class Wallet:
    world: object  # has the time, and the settings
    id: int
    points: list = field(default_factory=list)
    credits: list = field(default_factory=list)
    active: date | None = None
    active_noted: date | None = None
    closed: bool = False
    merged_into: "Wallet | None" = None

    @property
    def survivor(self):
        return self.merged_into.survivor if self.merged_into else self

    def is_held(self, point):
        return point.hold is not None and point.hold.is_open(self.world.now)

    def is_pending(self, point):
        return point.credit.available_at > self.world.now

    @property
    def owed(self):
        return sum(credit.debts for credit in self.credits)

    @property
    def available(self):
        return max(len(self.next_to_go()) - self.owed, 0)

    def idle_limit(self):
        months = self.world.inactive_months
        return months_after(self.active, months) if months and self.active else NEVER

    def last_day(self, credit):
        months = self.world.after_months
        usual = months_after(day_of(credit.earned_at), months) if months else NEVER
        lapsed = credit.lapsed if self.world.inactive_months else NEVER
        return min(credit.own_last_day or usual, lapsed, self.idle_limit())

    def next_to_go(self):
        return self.in_order([p for p in self.unheld() if not self.is_pending(p)])

    def in_order(self, points):
        order = {c: (self.last_day(c), c.earned_at, c.order) for c in {p.credit for p in points}}
        return sorted(points, key=lambda point: order[point.credit])

    def unheld(self, credit=None):
        return [p for p in self.points if not self.is_held(p) and credit in (None, p.credit)]

    def be_active(self, day):
        today, limit = self.world.today, self.idle_limit()
        if self.active and day <= self.active:
            return
        ran_out_on_the_books = self.active and self.active_noted <= limit < today
        if limit < day or ran_out_on_the_books:
            self.lapse(limit)
        self.active, self.active_noted = day, today

    def lapse(self, limit):
        for credit in self.credits:
            credit.lapsed = limit if credit.came <= limit else NEVER

    def new_credit(self, earned_at, booked, **more):
        credit = Credit(earned_at, len(self.credits), booked, **{"came": day_of(earned_at)} | more)
        self.credits.append(credit)
        return credit

    def put(self, credit):
        self.points.append(point := Point(credit))
        return point

    def remove(self, points):
        gone = set(points)
        self.points = [point for point in self.points if point not in gone]
        return [point.credit for point in points]

    def come_back(self, credit):
        """One point that was spent. If another was taken in its place, that one returns."""
        while stand_ins := (credit.extends or credit).stand_ins:
            credit = stand_ins.pop()
        return self.put(credit)

    def stand_in(self, credit, points):
        for lender in self.remove(points):
            if credit not in (lender, lender.extends):
                # A lender's points stay together, behind the earlier lenders'.
                others = [each for each in credit.stand_ins if each is not lender]
                credit.stand_ins = others + [lender] * (len(credit.stand_ins) - len(others) + 1)

    def fates(self, credit, count):
        """Of that many of a credit's points, as an undo counts them."""
        fates = ["unspent"] * len(self.own_unheld(credit))
        fates += ["expired"] * len(self.own_expired(credit))
        return (fates + ["spent"] * count)[: min(count, credit.not_undone)]

    def undo_own(self, credit, fates):
        """Returns where each unspent point was, and each expired one."""
        unspent = self.remove(self.own_unheld(credit)[: fates.count("unspent")])
        expired = self.own_expired(credit)[: fates.count("expired")]
        for each in expired:
            each.expired.pop()
        credit.not_undone -= len(fates)
        return unspent, expired

    def with_extensions(self, credit):
        return [each for each in self.credits if credit in (each, each.extends)]

    def own_unheld(self, credit):
        return [point for each in self.with_extensions(credit) for point in self.unheld(each)]

    def own_expired(self, credit):
        return [each for each in self.with_extensions(credit) for _ in each.expired]

    def expire(self, points):
        for credit in self.remove(points):
            credit.expired.append(True)
