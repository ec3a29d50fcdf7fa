"""Reading members' lots into purses: as few as the work needs, however long the history."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import starmap

from sqlalchemy import bindparam, select, text, union_all

from models.ledger import Allocation
from models.ledger import Lot as StoredLot
from services.base.database.statements import Row, Statement, among
from services.ledger import merged, queues
from services.ledger.accounts import Account
from services.ledger.lifetimes import Lifetime
from services.ledger.purses import Lot, Purse, Shift
from services.ledger.queues import IS_DATED, IS_PLAIN, LOTS, Queue
from services.program.settings import Expiry

_SHIFTS = select(*(getattr(Allocation, name) for name in Shift._fields)).order_by(Allocation.id)
_ALL_UNSPENT = Statement(
    lambda sql: union_all(
        *(LOTS.where(among(sql, StoredLot.member_id, "ids"), it) for it in (IS_PLAIN, IS_DATED))
    )
)
_BY_ID = Statement(lambda sql: LOTS.where(among(sql, StoredLot.id, "ids")))
_EXTENDING = Statement(
    lambda sql: LOTS.where(among(sql, StoredLot.origin_id, "ids")).order_by(StoredLot.id)
)
_BETWEEN = Statement(
    LOTS.where(StoredLot.id.between(bindparam("first"), bindparam("last"))).order_by(StoredLot.id)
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
        # By member, the last lot that was read of each queue that may have more.
        self._read_to: dict[int, list[Lot]] = {}
        self._formers: dict[int, dict[int, merged.Former]] = {}

    def of(self, account: Account) -> Purse:
        if account.id not in self._purses:
            self._purses[account.id] = Purse(Lifetime(self._expiry, account), self._now)
        return self._purses[account.id]

    def ask_first_pages(self, accounts: Iterable[Account]) -> Callable[[], None]:
        """Returns what reads them. For most debits they are enough."""
        new = [account for account in accounts if account.id not in self._read_to]
        asked = queues.ask_first_pages([account.id for account in new])

        def read() -> None:
            for account in new:
                self.of(account)
                self._read_to[account.id] = []
            self._keep_pages(asked(), queues.FIRST_PAGE)

        return read

    def read_enough(self, wanted: Iterable[tuple[Account, int]]) -> None:
        """For a debit of so many points from each. Their standing must be loaded."""
        wanted = list(wanted)
        self.ask_first_pages(account for account, _ in wanted)()
        for account, points in wanted:
            purse, ends, enough = self.of(account), self._read_to[account.id], []
            while ends:
                if queues.is_far_enough(purse, end := ends.pop(), points):
                    enough.append(end)
                else:
                    size = 2 * len(purse.lots)  # so that a very large debit takes few pages
                    self._keep_pages(queues.page_after(end, size), size)
            ends += enough

    def read_all(self, accounts: Collection[Account]) -> None:
        for account in accounts:
            self.of(account)
            self._read_to[account.id] = []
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

    def _keep_pages(self, rows: Iterable[Row], size: int) -> None:
        pages = defaultdict(list)
        for lot in self._keep(rows):
            pages[lot.member_id, Queue.of(lot)].append(lot)
        for (member_id, _), page in pages.items():
            if len(page) == size:
                self._read_to[member_id].append(max(page, key=queues.place))


def allocated(transaction_id: str, member_id: int) -> list[Shift]:
    return [Shift(*row) for row in _ALLOCATED.rows(transaction=transaction_id, member=member_id)]
