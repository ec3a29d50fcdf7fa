"""A member's unspent lots stand in three queues, so a debit reads only the front of each.

Within a queue, the order of the index is the order in which the lots fall due.
"""

from collections.abc import Sequence
from dataclasses import fields
from enum import Enum, auto
from functools import cache
from typing import Any

from sqlalchemy import Select, bindparam, literal_column, select, text, tuple_, union_all

from models.ledger import DATED_LOT, PLAIN_LOT
from models.ledger import Lot as StoredLot
from services.base.database.statements import Asked, Row, Statement
from services.base.days import Day
from services.ledger.purses import Lot, Purse

Query = Select[*tuple[Any, ...]]

IS_PLAIN, IS_DATED = text(PLAIN_LOT), text(DATED_LOT)
LOTS = select(*(getattr(StoredLot, each.name) for each in fields(Lot)))
FIRST_PAGE = 8

_AGE = (StoredLot.earned_on, StoredLot.earned_at, StoredLot.id)


class Queue(Enum):
    PLAIN = auto()
    ARRIVED = auto()  # late, or from another account
    OWN_LAST_DAY = auto()

    @staticmethod
    def of(lot: Lot) -> "Queue":
        if lot.last_day:
            return Queue.OWN_LAST_DAY
        return Queue.ARRIVED if lot.arrived_on else Queue.PLAIN


def place(lot: Lot) -> tuple[Day, Day, int, int]:
    """In its queue."""
    return lot.last_day or "", *lot.age


def ask_first_pages(member_ids: Sequence[int]) -> Asked:
    """Of every queue of a whole household, in one statement."""
    names = {f"member{n}": member_id for n, member_id in enumerate(member_ids)}
    return _first_pages(len(names)).ask(**names) if names else list


def page_after(last: Lot, size: int) -> list[Row]:
    after = {"last_day": last.last_day, "earned_on": last.earned_on, "earned_at": last.earned_at}
    return _later_page(Queue.of(last)).rows(member=last.member_id, id=last.id, size=size, **after)


def is_far_enough(purse: Purse, last: Lot, points: int) -> bool:
    """Whether a debit of so many points can take nothing that stands behind this lot."""
    if not purse.lifetime.keeps_order(last.last_day, last.arrived_on):
        return False
    queue, end = Queue.of(last), place(last)
    for lot in purse.lots.values():
        if points <= 0:
            break
        if Queue.of(lot) is queue and place(lot) <= end:
            points -= purse.free(lot)
    return points <= 0


def in_order(queue: Queue, query: Query, member: str, *order: Any) -> Query:
    """The query's rows for one member's queue: by their own last day, if any, and then `order`."""
    theirs, day = query.where(StoredLot.member_id == bindparam(member)), StoredLot.last_day
    if queue is Queue.PLAIN:
        return theirs.where(IS_PLAIN).order_by(*order)
    is_in_it = day.is_(None) if queue is Queue.ARRIVED else day.is_not(None)
    return theirs.where(IS_DATED, is_in_it).order_by(day, *order)


@cache
def _first_pages(members: int) -> Statement:
    front = LOTS.limit(literal_column(str(FIRST_PAGE)))
    pages = (in_order(each, front, f"member{n}", *_AGE) for n in range(members) for each in Queue)
    return Statement(union_all(*(select(page.subquery()) for page in pages)))


@cache
def _later_page(queue: Queue) -> Statement:
    key = (StoredLot.last_day, *_AGE) if queue is Queue.OWN_LAST_DAY else _AGE
    is_behind = tuple_(*key) > tuple_(*(bindparam(each.key) for each in key))
    return Statement(
        in_order(queue, LOTS.where(is_behind).limit(bindparam("size")), "member", *_AGE)
    )
