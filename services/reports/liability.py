"""How members' points, and their value, changed: as a roll-forward, and as a journal."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from models.ledger import TransactionType
from services.base import days
from services.reports import valuation
from services.reports.books import Books
from services.reports.periods import Period
from services.reports.tables import Amount, Table
from services.reports.valuation import Basis, Money

VOIDS, REVALUATION = "Voids", "Revaluation"
# A type's line, and the key of the account that it posts to.
_POSTED: dict[str, tuple[str, str]] = {
    TransactionType.REWARD: ("Issued", "issued"),
    TransactionType.OPENING_BALANCE: ("Issued", "issued"),
    TransactionType.REDEEM: ("Redeemed", "redeemed"),
    TransactionType.EXPIRY: ("Expired", "expired"),
    TransactionType.WRITE_OFF: ("Written off", "written_off"),
}
LINES = ("Issued", "Redeemed", "Expired", "Written off", VOIDS, REVALUATION)
# Finance's imports rely on these lines being there. Nothing in the ledger gives rise to them.
_APART = ("Pending", "Owed", "Unused vouchers")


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


def line_of(kind: str) -> str:
    return VOIDS if kind == TransactionType.VOID else _POSTED[kind][0]


def roll_forward(books: Books, period: Period) -> Table:
    rolled = _roll(books, period)

    def rows(line: str, points: int | None, value: Any) -> Iterator[tuple[Any, ...]]:
        """A row for each currency. Only the first has the points, so that the column adds up."""
        if not rolled.currencies and points is not None:
            yield line, points, None, None
        for position, currency in enumerate(rolled.currencies):
            amount = Amount(value.get(currency, 0), currency)
            yield line, 0 if position and points is not None else points, currency, amount

    table = list(rows("Opening", rolled.opening.points, rolled.opening.value))
    for line in LINES:
        ours = [each for each in rolled.movements if each.line == line]
        table += rows(line, sum(each.points for each in ours), _sum(each.value for each in ours))
    table += rows("Closing", rolled.closing.points, rolled.closing.value)
    table += rows("Value of closing", None, rolled.closing.value)
    table += (row for line in _APART for row in rows(line, 0, {}))
    note = (
        "Issued is net of points taken back, and includes opening balances. Revaluation is what "
        f"changes of rules and tiers, and rounding, did to the value. {rolled.closing.method}"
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
        moved[line_of(kind), _POSTED[voided or kind][1]][tier] += sums["points"]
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
