"""Checking the whole ledger against itself, as of one instant."""

from collections.abc import Iterator

from sqlalchemy import select

from models.base import db
from models.members import Member
from services.base import clock
from services.base.database.transactions import snapshot
from services.operations.verification import books, holds, points, safeguards, transactions


def mismatches() -> Iterator[str]:
    """The database does the sums, and sends back only what is wrong.

    Each check takes the whole ledger. Going a few members at a time would fetch every page many
    times over, as a member's entries lie far apart.
    """
    with snapshot():
        db.session.scalar(select(Member.id).limit(1))  # the first read fixes the snapshot
        now = clock.now()  # so this is no earlier than anything in it
        yield from safeguards.mismatches()
        for sentence, query in (*points.checks(), *transactions.checks(), *holds.checks(now)):
            yield from (sentence.format(*row) for row in db.session.execute(query))
        yield from holds.miscovered(now)
        yield from books.mismatches()
