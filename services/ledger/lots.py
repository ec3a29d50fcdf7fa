"""Reading members' lots into purses: as few as the work needs, however long the history."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import fields
from functools import cache
from itertools import starmap
from typing import Any

from sqlalchemy import Select, bindparam, literal_column, select, text, tuple_, union_all

from models.ledger import DATED_LOT, PLAIN_LOT, Allocation
from models.ledger import Lot as StoredLot
from services.base.database.statements import Asked, Row, Statement, among
from services.ledger import merged
from services.ledger.accounts import Account
from services.ledger.lifetimes import Lifetime
from services.ledger.purses import Lot, Purse, Shift
from services.program.settings import Expiry

IS_PLAIN, IS_DATED = text(PLAIN_LOT), text(DATED_LOT)

_FIRST_PAGE, _LATER_PAGE = 8, 200
_LOTS = select(*(getattr(StoredLot, each.name) for each in fields(Lot)))
_AGE = (StoredLot.earned_on, StoredLot.earned_at, StoredLot.id)
_SHIFTS = select(*(getattr(Allocation, name) for name in Shift._fields)).order_by(Allocation.id)


def _oldest_plain(member: str, count: int) -> Select[*tuple[Any, ...]]:
    theirs = _LOTS.where(StoredLot.member_id == bindparam(member), IS_PLAIN)
    return theirs.order_by(*_AGE).limit(literal_column(str(count)))


@cache
def _first_pages(members: int) -> Statement:
    """Every dated lot, and the oldest plain ones, of a whole household in one round trip."""
    parts = []
    for name in map("member{}".format, range(members)):
        parts.append(_LOTS.where(StoredLot.member_id == bindparam(name), IS_DATED))
        parts.append(select(_oldest_plain(name, _FIRST_PAGE).subquery()))
    return Statement(union_all(*parts))


_NEXT_PAGE = Statement(
    _oldest_plain("member", _LATER_PAGE).where(
        tuple_(*_AGE) > tuple_(bindparam("day"), bindparam("at"), bindparam("lot"))
    )
)
_ALL_UNSPENT = Statement(
    lambda sql: union_all(
        *(_LOTS.where(among(sql, StoredLot.member_id, "ids"), it) for it in (IS_PLAIN, IS_DATED))
    )
)
_BY_ID = Statement(lambda sql: _LOTS.where(among(sql, StoredLot.id, "ids")))
_EXTENDING = Statement(
    lambda sql: _LOTS.where(among(sql, StoredLot.origin_id, "ids")).order_by(StoredLot.id)
)
_BETWEEN = Statement(
    _LOTS.where(StoredLot.id.between(bindparam("first"), bindparam("last"))).order_by(StoredLot.id)
)
_OWING = Statement(
    select(StoredLot.id).where(StoredLot.member_id == bindparam("member"), text("owed > 0"))
)
_MADE_UP = Statement(lambda sql: _SHIFTS.where(among(sql, Allocation.for_lot_id, "ids")))
_ALLOCATED = Statement(
    _SHIFTS.where(
        Allocation.transaction_id == bindparam("transaction"),
        Allocation.member_id == bindparam("member"),
    )
)


class Purses:
    """A lot that is in a purse already is not read over, as it may have unwritten changes."""

    def __init__(self, expiry: Expiry, now: int) -> None:
        self._expiry, self._now = expiry, now
        self._purses: dict[int, Purse] = {}
        # By member, the last plain lot that was read in order; None once there are no more.
        self._read_to: dict[int, Lot | None] = {}
        self._formers: dict[int, dict[int, merged.Former]] = {}

    def of(self, account: Account) -> Purse:
        if account.id not in self._purses:
            self._purses[account.id] = Purse(Lifetime(self._expiry, account), self._now)
        return self._purses[account.id]

    def ask_first_pages(self, accounts: Iterable[Account]) -> Callable[[], None]:
        """Returns what reads them. For most debits they are enough."""
        new = [account for account in accounts if account.id not in self._read_to]
        names = {f"member{n}": account.id for n, account in enumerate(new)}
        asked: Asked = _first_pages(len(new)).ask(**names) if new else list

        def read() -> None:
            for account in new:
                self.of(account)
            plain = list(filter(_is_plain, self._keep(asked())))
            for account in new:
                page = [lot for lot in plain if lot.member_id == account.id]
                self._turn_page(account.id, page, _FIRST_PAGE)

        return read

    def read_enough(self, wanted: Iterable[tuple[Account, int]]) -> None:
        """For a debit of so many points from each. Their standing must be loaded."""
        needs = {account.id: (self.of(account), points) for account, points in wanted}
        self.ask_first_pages([purse.lifetime.account for purse, _ in needs.values()])()
        for member_id, (purse, points) in needs.items():
            while (last := self._read_to[member_id]) and not _has_up_to(purse, last, points):
                after = {"day": last.earned_on, "at": last.earned_at, "lot": last.id}
                page = list(self._keep(_NEXT_PAGE.rows(member=member_id, **after)))
                self._turn_page(member_id, page, _LATER_PAGE)

    def read_all(self, accounts: Collection[Account]) -> None:
        for account in accounts:
            self.of(account)
            self._read_to[account.id] = None
        list(self._keep(_ALL_UNSPENT.rows(ids=[account.id for account in accounts])))

    def read_history(self, account: Account) -> list[Lot]:
        """Every lot that the account has had, in the order made."""
        self.of(account)
        base = account.id * merged.LOTS_EACH
        return list(self._keep(_BETWEEN.rows(first=base + 1, last=base + account.lot_count)))

    def present_id(self, account: Account, lot_id: int) -> int:
        """Of a lot that history names, which a merge may have handed to this account since."""
        former = self._formers_of(account).get(lot_id // merged.LOTS_EACH)
        return former.successor(lot_id) if former else lot_id

    def present_shifts(self, account: Account, shifts: Iterable[Shift]) -> list[Shift]:
        return [
            each._replace(
                lot_id=self.present_id(account, each.lot_id),
                for_lot_id=each.for_lot_id and self.present_id(account, each.for_lot_id),
            )
            for each in shifts
        ]

    def read_lots(self, wanted: Mapping[int, Iterable[int]], accounts: Iterable[Account]) -> None:
        """`wanted` is lots' ids by member."""
        ids = [n for each in accounts for n in wanted[each.id] if n not in self.of(each).lots]
        if ids:
            list(self._keep(_BY_ID.rows(ids=ids)))

    def read_for_undoing(self, account: Account, lot_ids: Collection[int]) -> Purse:
        """These lots, with any that made up for them or extend them, however indirectly."""
        purse = self.of(account)
        while lot_ids:
            self.read_lots({account.id: lot_ids}, [account])
            new = [n for n in lot_ids if n in purse.lots and n not in purse.made_up]
            purse.made_up |= {lot_id: Counter() for lot_id in new}
            undone = [lot_id for lot_id in new if purse.lots[lot_id].undone]
            formers = self._formers_of(account).values()
            undone += filter(None, [each.predecessor(n) for each in formers for n in undone])
            rows = _MADE_UP.rows(ids=undone) if undone else []
            shifts = self.present_shifts(account, map(Shift._make, rows))
            for shift in shifts:
                purse.remember(shift)
            lots = [purse.lots[lot_id] for lot_id in new]
            drawn_on = [lot.id for lot in lots if lot.remaining < lot.points]
            for lot in self._keep(_EXTENDING.rows(ids=drawn_on) if drawn_on else ()):
                purse.extended.setdefault(lot.credit_id, []).append(lot)
            origins = {lot.origin_id for lot in lots if lot.origin_id}
            lot_ids = origins | {shift.lot_id for shift in shifts}
        return purse

    def read_debts(self, account: Account) -> Purse:
        return self.read_for_undoing(account, [n for [n] in _OWING.rows(member=account.id)])

    def _formers_of(self, account: Account) -> dict[int, merged.Former]:
        if account.id not in self._formers:
            self._formers[account.id] = {each.id: each for each in merged.formers_of(account)}
        return self._formers[account.id]

    def _keep(self, rows: Iterable[Row]) -> Iterator[Lot]:
        for lot in starmap(Lot, rows):
            if lot.member_id in self._purses:
                yield self._purses[lot.member_id].lots.setdefault(lot.id, lot)

    def _turn_page(self, member_id: int, page: list[Lot], size: int) -> None:
        last = max(page, key=lambda lot: lot.age) if len(page) == size else None
        self._read_to[member_id] = last


def allocated(transaction_id: str, member_id: int) -> list[Shift]:
    return [Shift(*row) for row in _ALLOCATED.rows(transaction=transaction_id, member=member_id)]


def _is_plain(lot: Lot) -> bool:
    return lot.last_day is None and lot.arrived_on is None


def _has_up_to(purse: Purse, last: Lot, points: int) -> bool:
    """Whether the plain lots that have been read in order have so many points free."""
    age = last.age
    for lot in purse.lots.values():
        if _is_plain(lot) and lot.age <= age and (points := points - purse.free(lot)) <= 0:
            return True
    return points <= 0
