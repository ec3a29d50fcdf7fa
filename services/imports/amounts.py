"""Points and money as people and other systems write them."""

import re
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context, Decimal

from services.base import bounds
from services.base.refusals import invalid
from services.imports.options import DecimalMark, Rounding

_SPREADSHEET = Context(prec=15)  # what is past 15 digits is a float's noise
_ROUNDINGS = {"down": ROUND_DOWN, "nearest": ROUND_HALF_UP}
_UNIT = re.compile(r" ?(points?|pts?\.?|punkte?|pkt\.?|puntos?|ptos?\.?)$", re.IGNORECASE)
_CURRENCY = re.compile(r"\s*(?:[A-Z]{0,2}[$€£¥]|\b[A-Z]{3}\b)\s*")
_NEGATIVE = re.compile(r"- ?(.+)|(.+)-|\((.+)\)")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
# The whole part, the decimals, and the decimal mark that this way of writing shows.
_NUMBERS: list[tuple[re.Pattern[str], DecimalMark | None]] = [
    (re.compile(pattern, re.ASCII), mark)  # type: ignore[misc]
    for pattern, mark in (
        (r"(\d{1,30}|[1-9]\d{0,2}(?:[ ']\d{3})+)()", None),
        (r"([1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d{1,40}))?", "point"),
        (r"([1-9]\d{0,2}(?:\.\d{3})+)(?:,(\d{1,40}))?", "comma"),
        (r"(\d{0,30}|[1-9]\d{0,2}(?:[ ']\d{3})+)\.(\d{1,40})", "point"),
        (r"(\d{0,30}|[1-9]\d{0,2}(?:[ ']\d{3})+),(\d{1,40})", "comma"),
    )
]


def exact(text: str, column: str, mark: DecimalMark | None, what: str = "whole number") -> Decimal:
    """`mark` settles 1.500. Without one, 1,500 is thousands, and 1.500 is refused."""
    digits, is_negative = _unsigned(text)
    if either := _EITHER_WAY.fullmatch(digits):
        if either[1] == "." and mark is None:
            why = f"{text} could be a decimal or thousands. Write the {column} as plain digits."
            raise invalid("decimal_mark", why)
        is_decimal = mark == {".": "point", ",": "comma"}[either[1]]
        value = Decimal(digits.replace(either[1], "." if is_decimal else ""))
    elif match := next(filter(None, (each.fullmatch(digits) for each, _ in _NUMBERS)), None):
        whole = re.sub(r"\D", "", match[1][:60])
        value = _SPREADSHEET.create_decimal(f"{whole}.{match[2] or 0}")
    elif bounds.SCIENTIFIC.fullmatch(digits):
        if re.search(r"E-(1[0-9]|[2-9]\d)$", digits, re.IGNORECASE):
            return Decimal(0)  # what a float's subtraction leaves of nothing
        raise invalid(column, f"{text} may have been rounded. Write the {column} as plain digits.")
    else:
        raise invalid(column, f"The {column} must be a {what}, and {text} is not.")
    return -value if is_negative else value


def whole(value: Decimal, text: str, column: str, rounding: Rounding | None) -> int:
    if abs(value) > bounds.MAX_POINTS:
        raise invalid(column, f"{text} is over the limit of {bounds.MAX_POINTS:,} points.")
    if value != int(value) and rounding is None:
        raise invalid("round", f"The {column} must be a whole number, and {text} is not.")
    return int(value.to_integral_value(_ROUNDINGS[rounding or "down"]))


class Evidence:
    """What a column's numbers say of its decimal mark. Each example has its line."""

    def __init__(self) -> None:
        self.doubtful: dict[str, str] = {}  # such as 1.500 or 1,500, by its sign
        self.fraction = ""
        self._marks: set[DecimalMark] = set()
        self._certain: set[DecimalMark] = set()  # shown by more than what could be a slip

    def note(self, text: str, line: int) -> None:
        if text.isdigit():
            return
        digits, _ = _unsigned(text)
        if either := _EITHER_WAY.fullmatch(digits):
            self.doubtful.setdefault(either[1], f"{text} on line {line}")
            return
        for pattern, mark in _NUMBERS:
            if match := pattern.fullmatch(digits):
                decimals = match[2] or ""
                if mark:
                    self._marks.add(mark)
                if mark and (len(decimals) == 3 or re.search("[.,]", match[1])):
                    self._certain.add(mark)
                if not self.fraction and 1e-9 < float(f"0.{decimals}") < 1 - 1e-9:
                    self.fraction = f"{text} on line {line}"
                return

    def settle_for_money(self, *, expects_comma: bool) -> DecimalMark | None:
        """Where fractions are usual, 1.500 is one unless something says otherwise."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return None if self._marks or expects_comma else "point"

    def settle(self, *, rounding: bool, expects_comma: bool) -> DecimalMark | None:
        """Fractions are taken at their word only where they are being rounded."""
        shown = self._marks if rounding else self._certain
        if "," in self.doubtful and shown == {"comma"} and "point" not in self._marks:
            refusal = invalid(
                "decimal_mark", f"{self.doubtful[',']} could be a decimal or thousands."
            )
            refusal.subject = "Say which with --decimal-mark comma or --decimal-mark point."
            raise refusal
        if shown == self._marks == {"point"}:
            return "point"
        no_points = "point" not in self._marks and "," not in self.doubtful
        return "comma" if no_points and (shown or expects_comma) else None


def without_currency(text: str) -> str:
    return _CURRENCY.sub("", text)


def _unsigned(text: str) -> tuple[str, bool]:
    plain = re.sub(r"\s", " ", text).replace("’", "'").replace("−", "-").replace("–", "-")
    plain = _UNIT.sub("", plain)
    if negative := _NEGATIVE.fullmatch(plain):
        return next(filter(None, negative.groups())), True
    return plain.removeprefix("+"), False
