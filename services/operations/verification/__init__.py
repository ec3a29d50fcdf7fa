"""Checking the whole ledger against itself, as of one instant."""

from collections.abc import Iterator
from functools import cache

from models.base import db
from services.base import clock
from services.base.database.transactions import snapshot
from services.operations.verification import (
    books,
    holds,
    merges,
    points,
    purchases,
    safeguards,
    transactions,
    vouchers,
)
from services.operations.verification.checks import Check


def mismatches() -> Iterator[str]:
    """The database does the sums, and sends back only what is wrong.

    Each check takes the whole ledger. Going a few members at a time would fetch every page many
    times over, as a member's entries lie far apart.
    """
    with snapshot():
        yield from safeguards.mismatches()  # the first read fixes the snapshot
        yield from mismatches_in_data()


def mismatches_in_data() -> Iterator[str]:
    now = clock.now()  # no earlier than anything in the snapshot
    for sentence, query in (*_timeless_checks(db.engine.dialect.name), *holds.checks(now)):
        yield from (sentence.format(*row) for row in db.session.execute(query))
    yield from holds.miscovered(now)
    yield from purchases.misrecorded()
    yield from books.mismatches()


@cache
def _timeless_checks(_dialect: str) -> list[Check]:
    """Building them takes longer than running them on a small ledger."""
    kinds = (points, transactions, purchases, vouchers, merges)
    return [check for kind in kinds for check in kind.checks()]
