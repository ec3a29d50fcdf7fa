"""Each report as a table, which the screen and the CSV file both show."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from services.base import money
from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.program.current import Program
from services.reports import reports, valuation


class Amount(NamedTuple):
    minor: int
    currency: str


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    labels: int = 1  # how many columns come before the figures

    def plain_rows(self) -> list[Sequence[object]]:
        def plain(cell: object) -> object:
            return money.to_decimal(*cell) if isinstance(cell, Amount) else cell

        return [self.headings, *([plain(cell) for cell in row] for row in self.rows)]


def liability(program: Program, since: int, until: int) -> Table:
    report = reports.liability(since, until)
    worth = valuation.outstanding(program, until)
    rows: list[Sequence[Any]] = [
        (line, points, None, None)
        for line, points in (
            ("Opening", report.opening),
            ("Issued", report.flow.issued),
            ("Redeemed", -report.flow.redeemed),
            ("Expired", -report.flow.expired),
            ("Voids", report.flow.voids),
            ("Closing", report.closing),
        )
    ]
    rows += [
        ("Value of closing", None, currency, Amount(minor, currency))
        for currency, minor in sorted(worth.value.items())
    ]
    note = f"Issued is net of points taken back, and includes opening balances. {worth.method}"
    return Table("Liability", note, ("Line", "Points", "Currency", "Value"), rows)


def issuers(_program: Program, since: int, until: int) -> Table:
    headings = ("Issuer", "Rewards", "Given", "Taken back", "Voided", "Net points")
    note = "A void counts on the day that it was made."
    return Table("By issuer", note, headings, reports.by_issuer(since, until))


def redeemers(_program: Program, since: int, until: int) -> Table:
    headings = (
        "Redeemer",
        "Currency",
        "Redemptions",
        "Points",
        "Voided",
        "Net points",
        "Net value",
    )
    rows = [(*row[:-1], Amount(row[-1], row[1])) for row in reports.by_redeemer(since, until)]
    note = "Each redemption has the value that was fixed when it was reserved."
    return Table("By redeemer", note, headings, rows, labels=2)


def manual_rewards(_program: Program, since: int, until: int) -> Table:
    headings = ("Rep", "Issuer", "Reason", "Rewards", "Given", "Taken", "Net points")
    note = "An approved reward counts for the rep who asked for it."
    return Table("Manual rewards", note, headings, reports.manual_rewards(since, until), labels=3)


REPORTS: dict[str, Callable[[Program, int, int], Table]] = {
    "liability": liability,
    "issuers": issuers,
    "redeemers": redeemers,
    "manual-rewards": manual_rewards,
}


def make(
    program: Program, names: Collection[str], since: int, until: int
) -> Steps[dict[str, Table]]:
    """As of one instant, so that the tables agree with each other."""
    tables: dict[str, Table] = {}
    with snapshot():
        for name in names:
            yield len(tables) / len(names)
            tables[name] = REPORTS[name](program, since, until)
    return tables
