"""Purchases and returns as they are stored, and the statements that read and write them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import floor
from typing import Any

import msgspec
from msgspec import Struct
from sqlalchemy import bindparam, delete, select, update

from models.ledger import Transaction
from models.purchases import Award, Purchase, Return
from services.base.database.inserts import Insert
from services.base.database.statements import Row, Statement, among
from services.earning.baskets import Basket, Exact, Line
from services.earning.keeping import Awards, Lines


class StoredLine(Struct, array_like=True):
    sku: str | None
    category: str | None
    quantity: int | str  # a string is a fraction
    amount: int | str
    barred: bool


class Sold(Struct, omit_defaults=True):
    """Everything that the purchase's points were worked out from, and what they came to."""

    business_unit: str
    issuer_id: str
    lines: list[StoredLine]
    tier: str
    zone: str
    open_versions: list[int]
    awards: Awards
    times_paid: dict[int, int] = {}
    store: str | None = None
    channel: str | None = None
    has_time: bool = True
    token: str | None = None
    paid_minor: int = 0
    lot_id: int | None = None


class Kept(Struct):
    lines: list[StoredLine]
    awards: Awards


class Contents(Struct, omit_defaults=True):
    """What a return asked for, and how it changed each rule's points."""

    quantities: dict[str, int] | None = None
    minor: int | None = None
    changes: Awards = {}


class PaidRule(Struct):
    id: int
    name: str
    points: int


class Earned(Struct):
    """A purchase's answer."""

    transaction_id: str | None
    points: int
    rules: list[PaidRule]
    balance: int
    available: int
    pending_until: int | None
    tier: str
    redemption_id: str | None
    warnings: list[str]
    replayed: bool = False


class Returned(Struct):
    """A return's answer."""

    transaction_id: str
    reversed: int
    restored: int
    value_minor: int
    currency: str
    owed: int
    balance: int
    available: int
    replayed: bool = False


@dataclass(slots=True)
class Bought:
    """One purchase, with what its returns have left of it."""

    transaction_id: str
    member_id: int
    receipt_key: str | None
    occurred_at: int
    currency: str
    paid_by: str | None
    sale: Sold
    answer: Earned
    kept: Kept | None = None
    partner_id: int | None = None
    rep: str | None = None
    returns: dict[str, tuple[Contents, Returned]] = field(default_factory=dict)  # by reference

    @property
    def basket(self) -> Basket:
        sale = self.sale
        where = (sale.business_unit, sale.issuer_id, self.currency, self.occurred_at)
        basket = Basket(*where, to_lines(sale.lines), sale.store, sale.channel, sale.has_time)
        return basket.paid_with_points(sale.paid_minor)

    @property
    def kept_basket(self) -> Basket:
        return (
            self.basket
            if self.kept is None
            else replace(self.basket, lines=to_lines(self.kept.lines))
        )

    @property
    def counted(self) -> Exact:
        """What the kept part adds to a tier that goes by spend."""
        if self.kept or self.sale.paid_minor:
            return self.kept_basket.counted
        return sum(_exact(line.amount) for line in self.sale.lines if not line.barred)

    @property
    def awards(self) -> Awards:
        return (self.kept or self.sale).awards


def to_stored(lines: Lines) -> list[StoredLine]:
    def exact(number: Exact) -> int | str:
        return number.numerator if number.denominator == 1 else str(number)

    return [
        StoredLine(e.sku, e.category, exact(e.quantity), exact(e.amount), e.barred) for e in lines
    ]


def to_lines(stored: Iterable[StoredLine]) -> Lines:
    return tuple(
        Line(e.sku, e.category, _exact(e.quantity), _exact(e.amount), e.barred) for e in stored
    )


def _exact(number: int | str) -> Exact:
    return Fraction(number) if isinstance(number, str) else number


_FIXED = ("transaction_id", "member_id", "receipt_key", "occurred_at", "currency", "paid_by")
_CHANGING = ("receipt_key", "kept", "kept_points", "counted_minor", "counted_rest")
# `from_row` reads a row of this.
BOUGHT = select(
    *(getattr(Purchase, name) for name in (*_FIXED, "sale", "answer", "kept")),
    *(
        select(column)
        .where(Transaction.transaction_id == Purchase.transaction_id)
        .scalar_subquery()
        for column in (Transaction.partner_id, Transaction.rep)
    ),
)
_BY_RECEIPT = Statement(lambda sql: BOUGHT.where(among(sql, Purchase.receipt_key, "keys")))
_BY_ID = Statement(lambda sql: BOUGHT.where(among(sql, Purchase.transaction_id, "keys")))
_RETURNS = Statement(
    lambda sql: (
        select(Return.purchase_id, Return.reference, Return.contents, Return.answer)
        .where(among(sql, Return.purchase_id, "keys"))
        .order_by(Return.id)
    )
)
_INSERT = Insert(Purchase)
_UPDATE = Statement(
    update(Purchase)
    .where(Purchase.transaction_id == bindparam("key"))
    .values({name: bindparam(name) for name in _CHANGING})
)
_INSERT_RETURN = Insert(Return)
_INSERT_AWARD = Insert(Award)
_DELETE_AWARD = Statement(
    delete(Award).where(*(column == bindparam(column.name) for column in Award.__table__.columns))
)
_decode = msgspec.json.decode


def from_row(row: Row) -> Bought:
    values = dict(zip((*_FIXED, "sale", "answer", "kept", "partner_id", "rep"), row, strict=True))
    for name, shape in (("sale", Sold), ("answer", Earned), ("kept", Kept)):
        values[name] = values[name] and _decode(values[name], type=shape)
    return Bought(**values)


def by_receipt(keys: Collection[str]) -> list[Bought]:
    return _with_returns(_BY_RECEIPT.rows(keys=list(keys)))


def by_id(transaction_ids: Collection[str]) -> list[Bought]:
    return _with_returns(_BY_ID.rows(keys=list(transaction_ids)))


def _with_returns(rows: list[Row]) -> list[Bought]:
    found = {each.transaction_id: each for each in map(from_row, rows)}
    if returned := [key for key, each in found.items() if each.kept]:
        for purchase_id, reference, contents, answer in _RETURNS.rows(keys=returned):
            made = _decode(contents, type=Contents), _decode(answer, type=Returned)
            found[purchase_id].returns[reference] = made
    return list(found.values())


def write(
    new: Collection[Bought],
    changed: Collection[tuple[Bought, Awards]],
    returns: Iterable[tuple[Bought, str]],
) -> None:
    """`changed` has the awards that are stored now, and `returns` the new ones' references."""
    _UPDATE.run_each([_changing(each) | {"key": each.transaction_id} for each, _ in changed])
    _INSERT.run_each(
        [
            {name: getattr(each, name) for name in _FIXED}
            | {"sale": _text(each.sale), "answer": _text(each.answer), **_changing(each)}
            for each in new
        ]
    )
    _INSERT_RETURN.run_each([_return_row(each, reference) for each, reference in returns])
    everything = [*changed, *((each, Awards()) for each in new)]
    _DELETE_AWARD.run_each(
        [_award(each, n) for each, had in changed for n in had.keys() - each.awards]
    )
    _INSERT_AWARD.run_each(
        [_award(each, n) for each, had in everything for n in each.awards.keys() - had]
    )


def _changing(bought: Bought) -> dict[str, Any]:
    counted = bought.counted
    return {
        "receipt_key": bought.receipt_key,
        "kept": bought.kept and _text(bought.kept),
        "kept_points": sum(bought.awards.values()),
        "counted_minor": floor(counted),
        "counted_rest": str(counted % 1) if counted % 1 else None,
    }


def _return_row(bought: Bought, reference: str) -> dict[str, Any]:
    contents, answer = bought.returns[reference]
    return {
        "transaction_id": answer.transaction_id,
        "purchase_id": bought.transaction_id,
        "reference": reference,
        "contents": _text(contents),
        "answer": _text(answer),
    }


def _award(bought: Bought, rule_id: int) -> dict[str, Any]:
    return {
        "member_id": bought.member_id,
        "rule_id": rule_id,
        "occurred_at": bought.occurred_at,
        "purchase_id": bought.transaction_id,
    }


def _text(value: Struct) -> str:
    return msgspec.json.encode(value).decode()
