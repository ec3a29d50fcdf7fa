"""What was bought, and what is known of the buyer: all that earning depends on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from models.members import NO_TIER
from services.program.settings import Earning

Exact = int | Fraction  # whole until a return or a payment with points divides it

THOUSANDTHS = 1000


def fold(text: str | None) -> str:
    """Skus, categories, stores and channels are compared like this."""
    return (text or "").strip().casefold()


@dataclass(frozen=True, slots=True)
class Line:
    sku: str | None
    category: str | None
    quantity: Exact  # in thousandths
    amount: Exact  # in minor units
    barred: bool = False  # from every rule, and from tiers


@dataclass(frozen=True, slots=True)
class Basket:
    business_unit: str
    issuer_id: str
    currency: str
    occurred_at: int
    lines: tuple[Line, ...]
    store: str | None = None
    channel: str | None = None
    has_time: bool = True  # a list may give only the day
    counted_share: Exact = 1  # of each amount: the part that points did not pay for

    @property
    def total(self) -> Exact:
        return sum(line.amount for line in self.lines)

    @property
    def counted(self) -> Exact:
        """What it adds to a tier that goes by spend."""
        return sum(line.amount for line in self.lines if not line.barred) * self.counted_share

    def paid_with_points(self, value_minor: int) -> "Basket":
        if not value_minor:
            return self
        return replace(self, counted_share=1 - Fraction(value_minor) / self.total)


@dataclass(frozen=True, slots=True)
class Facts:
    tier: str = NO_TIER
    # By rule with `times`: on how many of the member's purchases it pays, in this one's period.
    times_paid: Mapping[int, int] = field(default_factory=dict)


def with_exclusions(lines: Iterable[Line], settings: Earning) -> tuple[Line, ...]:
    if not (settings.except_skus or settings.except_categories):
        return tuple(lines)
    skus, categories = (
        {*map(fold, each)} for each in (settings.except_skus, settings.except_categories)
    )
    return tuple(
        replace(line, barred=True)
        if fold(line.sku) in skus or fold(line.category) in categories
        else line
        for line in lines
    )
