"""ISO 4217 amounts. They are kept as whole minor units and shown as decimals."""

from decimal import Decimal

from iso4217 import Currency

# Those in use today. Codes with no minor unit, such as gold's, are not money.
CURRENCIES = {each.code: each for each in Currency if each.exponent is not None}
# Times the largest number of points, this still fits a 64-bit column.
MAX_MINOR = 1_000_000_000

# Stored amounts must keep their meaning when ISO withdraws or changes a currency, so its minor
# unit is fixed here. A currency that is not listed has two decimals. Never take one out.
_DECIMALS = {
    **dict.fromkeys(["BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW", "PYG"], 0),
    **dict.fromkeys(["RWF", "UGX", "UYI", "VND", "VUV", "XAF", "XOF", "XPF"], 0),
    **dict.fromkeys(["BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"], 3),
    **dict.fromkeys(["CLF", "UYW"], 4),
}
_WITHDRAWN = {
    "ANG": ("Netherlands Antillean Guilder", 532),
    "BGN": ("Bulgarian Lev", 975),
    "CUC": ("Peso Convertible", 931),
    "ZWL": ("Zimbabwe Dollar", 932),
}


def decimals(currency: str) -> int:
    if currency in _DECIMALS:
        return _DECIMALS[currency]
    return (CURRENCIES[currency].exponent or 0) if currency in CURRENCIES else 2


def name_and_number(currency: str) -> tuple[str, int]:
    """ISO's. A withdrawn currency that we have no record of has its code for a name, and 0."""
    if known := CURRENCIES.get(currency):
        return known.currency_name, known.number
    return _WITHDRAWN.get(currency, (currency, 0))


def to_decimal(minor: int, currency: str) -> Decimal:
    return Decimal(minor).scaleb(-decimals(currency))


def to_minor(amount: Decimal, currency: str) -> int | None:
    """The amount in minor units, or None if it is not a whole number of them."""
    minor = int(amount.scaleb(decimals(currency)))
    return minor if to_decimal(minor, currency) == amount else None
