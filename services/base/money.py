"""ISO 4217 amounts. They are kept as whole minor units and shown as decimals."""

from decimal import Decimal

from iso4217 import Currency

# Codes with no minor unit, such as gold's, are not money.
CURRENCIES = {each.code: each for each in Currency if each.exponent is not None}
# Times the largest number of points, this still fits a 64-bit column.
MAX_MINOR = 1_000_000_000


def decimals(currency: str) -> int:
    return CURRENCIES[currency].exponent or 0


def to_decimal(minor: int, currency: str) -> Decimal:
    return Decimal(minor).scaleb(-decimals(currency))


def to_minor(amount: Decimal, currency: str) -> int | None:
    """The amount in minor units, or None if it is not a whole number of them."""
    minor = int(amount.scaleb(decimals(currency)))
    return minor if to_decimal(minor, currency) == amount else None
