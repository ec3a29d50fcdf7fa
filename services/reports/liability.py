"""How members' points, and their value, changed: as a roll-forward, and as a journal."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from models.ledger import TransactionType
from models.members import NO_TIER
from services.base import days
from services.reports import valuation, vouchers
from services.reports.books import Books
from services.reports.periods import Period
from services.reports.tables import Amount, Table
from services.reports.valuation import Basis, Money

VOIDS, REVALUATION = "Voids", "Revaluation"
# A type's line, and the key of the account that it posts to.
_POSTED: dict[str, tuple[str, str]] = {
    TransactionType.REWARD: ("Issued", "issued"),
    TransactionType.OPENING_BALANCE: ("Issued", "issued"),
    TransactionType.PURCHASE: ("Issued", "issued"),
    TransactionType.RETURN: ("Issued", "issued"),
    TransactionType.REPAYMENT: ("Issued", "issued"),
    TransactionType.REDEEM: ("Redeemed", "redeemed"),
    TransactionType.EXPIRY: ("Expired", "expired"),
    TransactionType.WRITE_OFF: ("Written off", "written_off"),
}
_STAYING = (TransactionType.TRANSFER, TransactionType.EXTENSION, TransactionType.MERGE)
LINES = ("Issued", "Redeemed", "Expired", "Written off", VOIDS, REVALUATION)


@dataclass(frozen=True)
class _Movement:
    line: str
    account: str
    points: int
    value: Money


@dataclass(frozen=True)
class _RollForward:
    opening: Basis
    movements: list[_Movement]
    closing: Basis
    currencies: list[str]


def posted(kind: str, voided: str | None, sums: Counter[str]) -> Iterator[tuple[str, str, int]]:
    """Line, account and points. What a return restores comes off what was redeemed."""
    if kind in _STAYING:
        return
    line, account = _POSTED[voided or kind]
    yield VOIDS if voided else line, account, sums["points"] - sums["restored"]
    if sums["restored"]:
        yield *_POSTED[TransactionType.REDEEM], sums["restored"]


def roll_forward(books: Books, period: Period) -> Table:
    rolled, closing = _roll(books, period), valuation.in_full(books, period.last)

    def rows(line: str, points: int | None, value: Any) -> Iterator[tuple[Any, ...]]:
        """A row for each currency. Only the first has the points, so that the column adds up."""
        currencies = sorted({*rolled.currencies, *(value if line == vouchers.LINE else ())})
        if not currencies and points is not None:
            yield line, points, None, None
        for position, currency in enumerate(currencies):
            amount = Amount(value.get(currency, 0), currency)
            yield line, 0 if position and points is not None else points, currency, amount

    table = list(rows("Opening", rolled.opening.points, rolled.opening.value))
    for line in LINES:
        ours = [each for each in rolled.movements if each.line == line]
        table += rows(line, sum(each.points for each in ours), _sum(each.value for each in ours))
    table += rows("Closing", rolled.closing.points, rolled.closing.value)
    table += rows("Value of closing", None, rolled.closing.value)
    for line, points in closing.apart.items():
        by_rule = closing.value_of(Counter({NO_TIER: points}))
        table += rows(line, points, closing.vouchers if line == vouchers.LINE else by_rule)
    note = (
        "Issued includes opening balances, and is net of points taken back. Revaluation is what "
        "changes of rules and tiers, and rounding, did to the value. Pending points are part of "
        "Closing; what members owe after returns is not, and nor are unused vouchers, which have "
        f"their own value. {rolled.closing.method}"
    )
    return Table("Liability", note, ("Line", "Points", "Currency", "Value"), table)


def journal(books: Books, period: Period) -> Table:
    rolled, rows = _roll(books, period), []
    names = rolled.closing.accounts
    for currency in rolled.currencies:
        for each in (each for each in rolled.movements if each.value[currency]):
            what = f"voids-{each.account}" if each.line == VOIDS else each.account
            entry_id = f"{period.last}-{what}-{currency}".replace("_", "-")
            size, nothing = Amount(abs(each.value[currency]), currency), Amount(0, currency)
            debited, credited = names[each.account], names["liability"]
            if each.value[currency] < 0:
                debited, credited = credited, debited
            memo = f"{each.line} from {period.first} to {period.last}"
            memo += f": {each.points:+d} points" if each.points else ""
            rows.append((period.last, entry_id, debited, size, nothing, currency, memo))
            rows.append((period.last, entry_id, credited, nothing, size, currency, memo))
    headings = ("date", "entry_id", "account", "debit", "credit", "currency", "memo")
    note = "The liability report's lines, as double entry. The opening balance is not posted again."
    return Table("Journal", note, headings, rows, labels=3)


def _roll(books: Books, period: Period) -> _RollForward:
    """The closing value is worked out by itself, and Revaluation is what it takes to reach it."""
    opening = valuation.at_end_of(books, days.before(period.first))
    closing = valuation.at_end_of(books, period.last)
    moved: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for (kind, voided, tier), sums in books.sums(period, "type", "voided_type", "tier").items():
        for line, account, points in posted(kind, voided, sums):
            moved[line, account][tier] += points
    movements = [
        _Movement(line, account, by_tier.total(), closing.value_of(by_tier))
        for (line, account), by_tier in sorted(moved.items(), key=lambda m: LINES.index(m[0][0]))
    ]
    rest = Counter(closing.value)
    rest.subtract(_sum([Counter(opening.value), *(each.value for each in movements)]))
    movements.append(_Movement(REVALUATION, "revaluation", 0, rest))
    currencies = {*closing.value, *(code for code, minor in opening.value.items() if minor)}
    return _RollForward(opening, movements, closing, sorted(currencies))


def _sum(values: Iterable[Money]) -> Money:
    whole: Money = Counter()
    for value in values:
        whole.update(value)  # unlike +, this keeps what is negative
    return whole
