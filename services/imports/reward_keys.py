"""Knowing a reward row that has no reference, when it comes again.

Its key is a digest of its member and its values, and which repeat of them it is in its file. An
earlier load may have read the same row otherwise: in another zone or date order, without one of
its columns, rounded the other way, or by release 8be9921, whose key has a card and an instant. So a
row may have other digests too, and takes the first stored key that no row above it has taken.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import product
from math import ceil, floor
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from models.ledger import Transaction
from models.members import Card
from services.base import bounds, clock, tokens
from services.base.database.statements import Statement, among
from services.base.refusals import Refusal
from services.imports import corrections, dates, earlier_loads
from services.imports.earlier_loads import Load
from services.imports.options import DateOrder
from services.imports.sources import Source
from services.imports.staging import Row, Staging
from services.ledger import merged

_CODES = ("business_unit", "issuer_id", "reward_id")
_STORED = Statement(
    lambda sql: select(Transaction.import_key, Transaction.recorded_at).where(
        among(sql, Transaction.import_key, "keys"), ~corrections.IS_UNDONE
    )
)
_MADE_BY = Statement(
    lambda sql: select(Transaction.import_key, Transaction.import_id).where(
        among(sql, Transaction.import_key, "keys"), ~corrections.IS_UNDONE
    )
)
_CARDS = Statement(
    lambda sql: select(Card.member_id, Card.loyalty_id).where(among(sql, Card.member_id, "ids"))
)


def stored(keys: list[str]) -> dict[str, int]:
    """When each was recorded, of those that no undo has freed."""
    return _STORED.mapping(keys=keys) if keys else {}


class _Said(NamedTuple):
    """What a row says, as one load would have read it."""

    points: int
    moment: datetime | None
    last_day: str | None
    reference: str | None


class Keys:
    def __init__(self, source: Source, staging: Staging) -> None:
        self._source, self._staging = source, staging
        self._batch = source.options.batch
        self._loads = earlier_loads.unlike(source)
        self._other_orders = earlier_loads.in_other_date_orders(source)
        self._former_ids: dict[int, list[int]] = {}  # of accounts merged into the batch's members

    def assign(self, rows: list[Row]) -> None:
        """Gives `import_key` to rows with no reference, and to those that are known without one."""
        cards = defaultdict(list)
        members = list({row.values["member"] for row in rows})
        if any(load.is_by_release for load in self._loads):
            for member_id, card in _CARDS.rows(ids=members):
                cards[member_id].append(card)
        self._former_ids = merged.ids_into(members)
        digests = [self._digests(row, cards[row.values["member"]]) for row in rows]
        for (order, zone), import_ids in self._other_orders.items():
            swapped = [self._digests_in_order(row, order, zone) for row in rows]
            made_by = _MADE_BY.mapping(keys=[f"{digest}:1" for each in swapped for digest in each])
            for each, others in zip(digests, swapped, strict=True):
                # Under any other import, the 3rd of April is not the 4th of March.
                each += [d for d in others if d not in each and made_by.get(f"{d}:1") in import_ids]
        uses = Counter(digest for each in digests for digest in each)
        taken = Counter(self._staging.get_all(uses))
        # A row with a reference never has a key of its own.
        is_plain = all(
            len(each) == ("reference" not in row.values)
            for row, each in zip(rows, digests, strict=True)
        )
        known: dict[str, int] = {}
        if not is_plain:
            wanted = (f"{d}:{taken[d] + n + 1}" for d, count in uses.items() for n in range(count))
            known = stored(list(wanted)) | dict.fromkeys(corrections.keys_of(members), clock.now())
        for row, each in zip(rows, digests, strict=True):
            if each:
                self._take(row, each, taken, known)
        self._staging.update(taken)

    def _take(
        self, row: Row, digests: list[str], taken: Counter[str], known: dict[str, int]
    ) -> None:
        keys = {digest: f"{digest}:{taken[digest] + 1}" for digest in digests}
        # What was earned after a load cannot have been in it, though its date was not read.
        earned_at = row.values.get("date", 0) - clock.DAY
        found = next(
            (d for d, key in keys.items() if known.get(key, -1) >= max(earned_at, 0)), None
        )
        if found:
            row.values["import_key"] = keys[found]
        elif "reference" not in row.values:
            row.values["import_key"] = keys[found := digests[0]]
        # A repeat that was rejected left a gap in the numbers, which this steps over.
        for digest, key in keys.items():
            taken[digest] += digest == found or key not in known

    def _digests(self, row: Row, cards: list[str]) -> list[str]:
        """Its own comes first."""
        values, zone = row.values, self._source.program.zone
        if "reference" in values and not self._loads:
            return []
        said = _Said(*map(values.get, ("points", "moment", "expires_on", "reference")))  # type: ignore[arg-type]
        digests = [] if said.reference else self._digests_of(values, said, zone)
        if not (self._loads or "exact" in values or said.last_day):
            return digests
        exact = values.get("exact", said.points)
        for load, points in product([None, *self._loads], {floor(exact), ceil(exact)}):
            for then in self._as_read_by(load, row, said._replace(points=points)):
                if then.reference and then.reference != said.reference:
                    values.setdefault("other_references", []).append(then.reference)
                elif then.reference:
                    continue
                elif load and load.is_by_release:
                    digests += (self._old_digest(values, then, card, load.zone) for card in cards)
                else:
                    digests += self._digests_of(values, then, load.zone if load else zone)
        return list(dict.fromkeys(digests))

    def _as_read_by(self, load: Load | None, row: Row, said: _Said) -> Iterator[_Said]:
        def cell(place: int | None) -> str | None:
            return (
                row.cells[place] or None if place is not None and place < len(row.cells) else None
            )

        source = self._source
        with suppress(Refusal):  # then that load rejected the row
            for column, place in load.places if load else ():
                text = cell(place)
                if column == "reference":
                    said = said._replace(reference=text and bounds.as_seen(text))
                elif column == "date":
                    said = said._replace(moment=source.moment(text, column) if text else None)
                else:
                    day = source.last_day(text) if text else None
                    said = said._replace(last_day=day.isoformat() if day else None)
            yield said
            yield said._replace(last_day=None)
            if load and load.is_by_release and said.moment and source.date_order == "ymd":
                text = cell(source.layout.places("date")[0]) if source.layout.places("date") else ""
                yield said._replace(moment=dates.moment(text or "", None, source.program.formats))

    def _digests_in_order(self, row: Row, order: DateOrder, zone: ZoneInfo) -> list[str]:
        def read(column: str) -> datetime | None:
            cells = (row.cells[at] for at in source.layout.places(column))
            text = source.constants.get(column) or next(cells)
            return dates.moment(text, order, source.program.formats, column)

        source, values = self._source, row.values
        try:
            moment, last = (read(n) if n in values else None for n in ("date", "expires_on"))
        except Refusal:  # then that load rejected the row
            return []
        last_day = last.date().isoformat() if last else None
        return self._digests_of(values, _Said(values["points"], moment, last_day, None), zone)

    def _digests_of(self, values: dict[str, Any], said: _Said, zone: ZoneInfo) -> list[str]:
        """Under its member's id, and then under that of each account merged into theirs."""
        local = said.moment and dates.on_the_clock(said.moment, zone).isoformat()
        codes = [values[name] for name in _CODES]
        rest = [*codes, said.points, local, said.last_day]
        ids = (values["member"], *self._former_ids.get(values["member"], ()))
        return [tokens.digest(repr([self._batch, each, *rest]))[:32] for each in ids]

    def _old_digest(self, values: dict[str, Any], said: _Said, card: str, zone: ZoneInfo) -> str:
        instant = said.moment and dates.instant(said.moment, zone)
        codes = [values[name] for name in _CODES]
        return tokens.digest(repr([self._batch, card, *codes, said.points, None, instant]))[:32]
