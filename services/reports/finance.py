"""The six reports, for any period. A closed month's are read back as they were stored."""

from collections.abc import Callable, Collection

from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.program.current import Program
from services.reports import ageing, billing, liability
from services.reports.books import Books
from services.reports.periods import Period
from services.reports.tables import Table

REPORTS: dict[str, Callable[[Books, Period], Table]] = {
    "liability": liability.roll_forward,
    "issuers": billing.issuers,
    "redeemers": billing.redeemers,
    "manual-rewards": billing.manual_rewards,
    "ageing": ageing.by_month,
    "journal": liability.journal,
}


def make(program: Program, names: Collection[str], period: Period) -> Steps[dict[str, Table]]:
    """As of one instant, so that the tables agree with each other."""
    tables: dict[str, Table] = {}
    with snapshot(replica=True):
        books = Books(program)
        closed = books.closed_month(period.last) if period.month else None
        stored = closed.reports if closed and closed.last_day == period.last else {}
        for name in names:
            yield len(tables) / len(names)
            is_stored = name in stored
            tables[name] = (
                Table.from_document(stored[name]) if is_stored else REPORTS[name](books, period)
            )
    return tables
