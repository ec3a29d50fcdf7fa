"""What a rule says, and the arithmetic that follows from it. Nothing here touches the database."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from decimal import Decimal

from models.members import NO_TIER
from models.program import Category, RuleStatus, RuleVersion
from services.base import money
from services.base.formats import Formats
from services.base.refusals import Reason, Refusal

CATEGORY_NAMES: dict[str, str] = {each: each.replace("_", " ").title() for each in Category}

Slot = tuple[int, str, str]  # merchant id, category, tier


@dataclass(frozen=True)
class Draft:
    """A rule as someone entered it, before validation."""

    merchant_id: int | None = None
    category: str | None = None
    tier: str | None = None
    status: str | None = None
    points: int | None = None
    amount: Decimal | None = None
    currency: str | None = None
    minimum: int | None = None
    offset: int | None = None
    max_per_txn: int | None = None
    max_per_day: int | None = None
    description: str | None = None


@dataclass(frozen=True)
class Terms:
    """A valid rule."""

    merchant_id: int
    category: str
    tier: str
    status: str
    points: int
    amount_minor: int
    currency: str
    minimum: int | None
    offset: int | None
    max_per_txn: int | None
    max_per_day: int | None
    description: str | None

    @classmethod
    def of(cls, version: RuleVersion) -> "Terms":
        return cls(**{field.name: getattr(version, field.name) for field in fields(cls)})

    def as_draft(self) -> Draft:
        values = asdict(self)
        return Draft(amount=money.to_decimal(values.pop("amount_minor"), self.currency), **values)

    @property
    def slot(self) -> Slot:
        return self.merchant_id, self.category, self.tier

    @property
    def is_active(self) -> bool:
        return self.status == RuleStatus.ACTIVE

    @property
    def step(self) -> int:
        return self.offset or self.points

    @property
    def smallest(self) -> int:
        """The fewest points that can be redeemed."""
        return max(-(-(self.minimum or 0) // self.points) * self.points, 0) or self.step

    def value_of(self, points: int) -> int:
        """In minor units, rounded down."""
        return points * self.amount_minor // self.points

    def round_down(self, points: int) -> int:
        """The most of `points` that the minimum and the steps allow, or 0."""
        return 0 if points < self.smallest else points - (points - self.smallest) % self.step

    def most_redeemable(self, available: int, redeemed_today: int) -> int:
        limits = [available, self.max_per_txn]
        if self.max_per_day is not None:
            limits.append(self.max_per_day - redeemed_today)
        return self.round_down(min(limit for limit in limits if limit is not None))

    def check(self, points: int, redeemed_today: int, is_catalogue: bool, write: Formats) -> None:
        """Refuse an amount that breaches the rule. The refusal's subject names the term."""
        if self.minimum and points < self.minimum:
            term, why = "minimum", f"The minimum is {write.points(self.minimum)}."
        elif self.max_per_txn and points > self.max_per_txn:
            term = "max_per_txn"
            why = f"The most in one redemption is {write.points(self.max_per_txn)}."
        elif not is_catalogue and points % self.points:
            term, why = "points", f"The amount must be a multiple of {write.points(self.points)}."
        elif not is_catalogue and self.round_down(points) != points:
            term = "offset"
            why = (
                f"The amount must be {write.points(self.smallest)} "
                f"plus a multiple of {write.number(self.step)}."
            )
        elif self.max_per_day and redeemed_today + points > self.max_per_day:
            term = "max_per_day"
            why = (
                f"The most in one day is {write.points(self.max_per_day)}, "
                f"with {write.number(redeemed_today)} already used today."
            )
        else:
            return
        raise Refusal(Reason.RULE_BREACH, why, "points", subject=term)

    def in_words(self, write: Formats) -> str:
        """Such as "500 points = $5.00, then in steps of 100"."""
        value = write.money(self.value_of(self.smallest), self.currency)
        words = (
            f"{write.points(self.smallest)} = {value}, then in steps of {write.number(self.step)}"
        )
        caps = [
            f"{write.number(cap)} {per}"
            for cap, per in ((self.max_per_txn, "at a time"), (self.max_per_day, "a day"))
            if cap
        ]
        return f"{words}, up to {' and '.join(caps)}" if caps else words


@dataclass(frozen=True)
class RuleInForce:
    rule_id: int
    version_id: int
    starts_at: int  # 0 unless it was scheduled
    terms: Terms


class RuleBook:
    """Every rule, as its latest versions, oldest first. The last may be scheduled."""

    def __init__(self, timelines: Sequence[Sequence[RuleInForce]]) -> None:
        self._timelines = timelines
        self.changes_at = sorted({each.starts_at for line in timelines for each in line} - {0})
        self._active: dict[int, dict[Slot, RuleInForce]] = {}

    def at(self, instant: int) -> dict[int, RuleInForce]:
        """By rule id, disabled ones too."""
        return {
            each.rule_id: each
            for timeline in self._timelines
            for each in timeline
            if each.starts_at <= instant
        }

    def active_at(self, instant: int) -> dict[Slot, RuleInForce]:
        period = sum(start <= instant for start in self.changes_at)
        if period not in self._active:
            rules = self.at(instant).values()
            self._active[period] = {each.terms.slot: each for each in rules if each.terms.is_active}
        return self._active[period]

    def find(self, slot: Slot, instant: int) -> RuleInForce | None:
        """The tier's own rule, else the one for members with no tier."""
        active = self.active_at(instant)
        return active.get(slot) or active.get((slot[0], slot[1], NO_TIER))

    def plus(self, rule: RuleInForce) -> "RuleBook":
        """The book as it would be if `rule` took the place of its stored self."""
        others = [line for line in self._timelines if line[0].rule_id != rule.rule_id]
        return RuleBook([*others, [rule]])

    def judge(
        self,
        slot: Slot,
        instant: int,
        points: int,
        *,
        redeemed_today: int,
        is_catalogue: bool,
        write: Formats,
    ) -> RuleInForce:
        """The rule that allows this reservation. Real ones and previews are both judged here."""
        rule = self.find(slot, instant)
        if rule is None:
            category = CATEGORY_NAMES[slot[1]]
            raise Refusal(Reason.NO_RULE, f"No active rule covers {category} redemptions there.")
        rule.terms.check(points, redeemed_today, is_catalogue, write)
        return rule
