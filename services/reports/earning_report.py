"""What each earning rule gave and took back, by booked day."""

from collections import Counter, defaultdict
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, func, select

from models.base import db
from models.ledger import Entry, Transaction, TransactionType
from models.purchases import Purchase, Return
from services.base import days
from services.base.database.paging import in_batches
from services.base.database.statements import total
from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.earning.keeping import Awards
from services.earning.records import Contents
from services.reports.books import booked_after
from services.reports.periods import Period
from services.reports.tables import Table
from services.rules import lookup
from services.rules.families import EARNING

_HEADINGS = (
    *("Rule", "Name", "Purchases", "Given", "Returns", "Taken back", "Given instead"),
    *("Net points", "Forgiven"),
)
_SUMS = ("purchases", "given", "returns", "taken", "instead", "net")
_NOTE = (
    "A rule counts the purchases on which it paid, and the returns that changed its points; the "
    "total counts them all. Given instead is what a rule came to give when a return took away a "
    "better one of its group. Forgiven is the part of Taken back that had been spent, and is not "
    "owed."
)


class _Awarded(msgspec.Struct):
    """Of a stored sale, so that its lines are skipped."""

    awards: Awards


def make(period: Period) -> Steps[Table]:
    by_rule: dict[int, Counter[str]] = defaultdict(Counter)
    whole: Counter[str] = Counter()
    booked = booked_after(days.before(period.first)), Transaction.booked_on <= period.last
    query = select(
        Transaction.id,
        _own(Purchase.sale, Purchase),
        _own(Return.contents, Return),
        _own(total(Entry.forgiven), Entry),
    ).where(*booked, Transaction.type.in_((TransactionType.PURCHASE, TransactionType.RETURN)))
    with snapshot(replica=True):
        names = {rule.id: lookup.terms_now(rule).name for rule in lookup.all_rules(EARNING)}
        ids = select(func.min(Transaction.id), func.max(Transaction.id)).where(*booked)
        first, last = (each or 0 for each in db.session.execute(ids).one())
        for rows in in_batches(
            query.where(Transaction.id.between(first, last)), Transaction.id, 500
        ):
            yield (rows[0].id - first) / (last - first + 1)
            for _, sale, contents, forgiven in rows:
                whole.update({"purchases" if sale else "returns": 1, "forgiven": forgiven})
                _count(by_rule, sale, contents)
    for name in ("given", "taken", "instead", "net"):
        whole[name] = sum(each[name] for each in by_rule.values())
    lines: list[tuple[Any, ...]] = [
        (str(rule_id), name, *(by_rule[rule_id][key] for key in _SUMS), None)
        for rule_id, name in names.items()
    ]
    lines.append(("Total", "", *(whole[key] for key in (*_SUMS, "forgiven"))))
    return Table("Earning rules", _NOTE, _HEADINGS, lines, labels=2)


def _own(column: Any, model: type[Purchase | Return | Entry]) -> ColumnElement[Any]:
    own = model.transaction_id == Transaction.transaction_id
    return select(column).where(own).scalar_subquery()


def _count(by_rule: dict[int, Counter[str]], sale: str | None, contents: str | None) -> None:
    if sale:
        for rule_id, points in msgspec.json.decode(sale, type=_Awarded).awards.items():
            by_rule[rule_id].update(purchases=1, given=points, net=points)
    elif contents:
        for rule_id, points in msgspec.json.decode(contents, type=Contents).changes.items():
            by_rule[rule_id].update(
                returns=1, taken=max(-points, 0), instead=max(points, 0), net=points
            )
