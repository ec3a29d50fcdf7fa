"""Counting attempts on every node at once: guesses at passwords, and forms that are sent twice.

Names that exist and names that do not are counted alike, so the answer tells nothing.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sqlalchemy import case, delete, func, or_, select

from models.base import db
from models.operations import Counter
from services.base import clock, tokens
from services.base.database.statements import upsert
from services.base.database.transactions import transactional
from services.base.formats import Formats
from services.base.refusals import Reason, Refusal

WINDOW = 15 * clock.MINUTE
FAILURES_FOR_NAME_AND_ADDRESS = 10
FAILURES_FOR_NAME = 50
FAILURES_FOR_ADDRESS = 200


@contextmanager
def guard(door: str, name: str, address: str, *, limit_name: bool = True) -> Iterator[None]:
    """Refuse if there were too many failures, and count one if the block fails to authenticate."""
    # Hashed, because people type passwords into the name field.
    limits = {
        tokens.digest(f"{door} both {address} {name}"): FAILURES_FOR_NAME_AND_ADDRESS,
        tokens.digest(f"{door} address {address}"): FAILURES_FOR_ADDRESS,
    }
    if limit_name:
        limits[tokens.digest(f"{door} name {name}")] = FAILURES_FOR_NAME
    reached = or_(*((Counter.key == key) & (Counter.count >= n) for key, n in limits.items()))
    until = db.session.scalar(select(func.max(Counter.resets_at)).where(reached))
    if until and until > clock.now():
        wait = Formats.duration(math.ceil((until - clock.now()) / clock.MINUTE) * clock.MINUTE)
        raise too_many(f"Too many failed sign-ins. Try again in {wait}.", until)
    try:
        yield
    except Refusal as refusal:
        if refusal.reason is Reason.UNAUTHENTICATED:
            _count_failure(limits)
        raise


@contextmanager
def only_once(form_key: str) -> Iterator[None]:
    """Refuse a form that has been sent before, unless it failed then."""
    key = tokens.digest(f"form {form_key}")
    if transactional(count)(key, 1, clock.DAY)[0] > 1:
        why = "This form was already sent, and went through. Send it again only to repeat it."
        raise Refusal(Reason.KEY_REUSED, why)
    try:
        yield
    except Exception:
        transactional(db.session.execute)(delete(Counter).filter_by(key=key))
        raise


def too_many(sentence: str, until: int) -> Refusal:
    """Its subject is the seconds to wait."""
    return Refusal(Reason.THROTTLED, sentence, subject=(until - clock.now()) // clock.SECOND + 1)


def count(key: str, amount: int, window: int) -> tuple[int, int]:
    """Add to a counter. Returns its total in this window, and when the window ends."""
    now = clock.now()
    lapsed = Counter.resets_at <= now
    total, resets_at = db.session.execute(
        upsert(db.engine.dialect, Counter)
        .values(key=key, count=amount, resets_at=now + window)
        .on_conflict_do_update(
            index_elements=["key"],
            set_={
                "count": case((lapsed, amount), else_=Counter.count + amount),
                "resets_at": case((lapsed, now + window), else_=Counter.resets_at),
            },
        )
        .returning(Counter.count, Counter.resets_at)
    ).one()
    return total, resets_at


@transactional
def _count_failure(keys: Iterable[str]) -> None:
    for key in sorted(keys):
        count(key, 1, WINDOW)
