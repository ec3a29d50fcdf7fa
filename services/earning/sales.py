"""What a till, a rep or a list says was bought or brought back, checked and made exact."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from services.base import bounds, clock, money, tokens
from services.base.refusals import Refusal, invalid
from services.earning.baskets import THOUSANDTHS, Basket, Line, fold
from services.program.current import Program

MAX_LINES = 2000
MAX_BYTES = 1024 * 1024
_MAX_QUANTITY = 1_000_000_000


class Item(NamedTuple):
    """A line, as it was sent."""

    sku: str | None
    category: str | None = None
    quantity: Decimal | None = None  # 1 if it is not given
    amount: Decimal = Decimal(0)


@dataclass(frozen=True, slots=True)
class Sale:
    basket: Basket
    reference: str | None  # only a preview has none
    token: str | None = None  # of the reservation that pays for part of it
    import_id: int | None = None

    @property
    def receipt_key(self) -> str:
        basket = self.basket
        return receipt_key(
            basket.issuer_id, basket.business_unit, basket.store, self.reference or ""
        )


@dataclass(frozen=True, slots=True)
class Refund:
    """With neither `items` nor `amount`, everything that is left comes back."""

    reference: str
    items: Sequence[Item] | None = None  # only the sku and the quantity count
    amount: Decimal | None = None
    channel: str | None = None
    occurred_at: int | None = None
    import_id: int | None = None


def receipt_key(issuer_id: str, business_unit: str, store: str | None, reference: str) -> str:
    parts = (issuer_id, business_unit, fold(bounds.as_seen(store or "")), bounds.as_seen(reference))
    return tokens.digest("\0".join(parts))[:32]


def read_reference(text: str | None) -> str:
    if not (reference := bounds.as_seen(bounds.optional_text(text, "reference") or "")):
        raise invalid("external_reference_id", "Give the receipt's number.")
    return reference


def read_currency(program: Program, text: str) -> str:
    """One that a rule has goes on working after it is withdrawn."""
    code = text.strip().upper()
    if code not in money.CURRENCIES and all(
        each.terms.currency != code for each in program.earning.at(clock.now())
    ):
        raise invalid("currency", f"{text} is not an ISO 4217 currency. Use a code like USD.")
    return code


def read_lines(items: Sequence[Item], currency: str) -> tuple[Line, ...]:
    _require_some(items)
    lines = []
    for position, item in enumerate(items):
        with _blaming_line(position):
            sku, category = (
                bounds.as_seen(bounds.optional_text(text, name) or "") or None
                for name, text in (("sku", item.sku), ("category", item.category))
            )
            lines.append(
                Line(
                    sku, category, read_quantity(item.quantity), read_amount(item.amount, currency)
                )
            )
    return tuple(lines)


def read_returned(items: Sequence[Item]) -> dict[str, int]:
    """Thousandths by sku, as skus are compared."""
    _require_some(items)
    quantities: dict[str, int] = {}
    for position, item in enumerate(items):
        with _blaming_line(position):
            if not (sku := fold(bounds.as_seen(item.sku or ""))):
                raise invalid("sku", "The sku is missing.")
            quantities[sku] = quantities.get(sku, 0) + read_quantity(item.quantity)
    return quantities


def read_amount(amount: Decimal, currency: str) -> int:
    most = money.to_decimal(money.MAX_MINOR, currency)
    if not (amount.is_finite() and 0 <= amount <= most):
        raise invalid("amount", f"The amount must be from 0 to {most:,}.")
    if (minor := money.to_minor(amount, currency)) is None:
        places = money.decimals(currency)
        raise invalid("amount", f"The amount has more than the {places} decimals of {currency}.")
    return minor


def read_quantity(quantity: Decimal | None) -> int:
    if quantity is None:
        return THOUSANDTHS
    if not (quantity.is_finite() and 0 < quantity <= _MAX_QUANTITY):
        raise invalid("quantity", f"The quantity must be above 0, and at most {_MAX_QUANTITY:,}.")
    if Decimal(thousandths := int(quantity * THOUSANDTHS)) / THOUSANDTHS != quantity:
        raise invalid("quantity", "The quantity has more than 3 decimals.")
    return thousandths


def _require_some(items: Sequence[Item]) -> None:
    if not 0 < len(items) <= MAX_LINES:
        raise invalid("lines", f"There must be 1 to {MAX_LINES:,} lines, not {len(items):,}.")


@contextmanager
def _blaming_line(position: int) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        [field] = refusal.fields
        raise invalid(
            f"lines.{position}.{field}", f"Line {position + 1}: {refusal.sentence}"
        ) from None
