"""Purchase lists: a row for each line of a receipt. `purchase_batch` records them."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_HALF_UP, Decimal
from functools import lru_cache
from typing import Any, ClassVar

from services.base import bounds, money
from services.base.refusals import Refusal, invalid
from services.earning import sales
from services.earning.baskets import THOUSANDTHS
from services.imports import cells, dates, directions, finding, headings, vocabulary
from services.imports.cells import Choices
from services.imports.directions import Direction
from services.imports.headings import IDENTIFIERS, Columns, Layout
from services.imports.purchase_batch import PurchaseBatch, receipt_key, reject_together, sales_note
from services.imports.sources import Source
from services.imports.staging import BATCH, Row, Run, Staging
from services.imports.tables import Table
from services.program.current import Program

_RECEIPT = ("business_unit", "issuer_id", "reference")
_TEMPLATE = (
    *("loyalty_id", *_RECEIPT, "date", "store", "channel", "currency"),
    *("sku", "category", "quantity", "unit_price", "amount", "returns"),
)


class PurchaseList:
    columns: ClassVar[Columns] = Columns(
        [*_TEMPLATE, *IDENTIFIERS[1:], "time", "type"],
        "amount",
        vocabulary.PURCHASES,
        required=[*_RECEIPT, "currency"],
        decimals=("amount", "unit_price", "quantity"),
    )
    template: ClassVar[Sequence[str]] = _TEMPLATE
    batch_rows: ClassVar[int] = 4 * BATCH  # a line is far less work than its receipt

    @staticmethod
    def choices(program: Program) -> dict[str, Choices]:
        currencies = sorted(money.CURRENCIES)
        return {
            "business_unit": Choices.of(program.merchant_ids),
            "issuer_id": Choices.of(each.id for each in program.settings.issuers),
            "currency": Choices.of(currencies),
        }

    @staticmethod
    def adjust(layout: Layout, table: Table) -> None:
        if not (layout.problem or {"amount", "unit_price", "returns"} & layout.present):
            layout.problem = headings.lacking(layout, ["amount"])

    def __init__(self, source: Source, staging: Staging) -> None:
        self._source, self._staging = source, staging
        self._choices = self.choices(source.program)
        # Most cells repeat, and are read once.
        self._code = lru_cache(maxsize=1024)(self._read_code)
        self._key = lru_cache(maxsize=16)(_receipt_note)
        self._name = lru_cache(maxsize=8192)(bounds.optional_identifier)
        self._number = lru_cache(maxsize=8192)(self._read_number)
        self._thousandths = lru_cache(maxsize=1024)(sales.read_quantity)
        self._minor = lru_cache(maxsize=8192)(sales.read_amount)
        self._is_spoilt = False
        key, unit, size = "", 0, 0
        for row in source.rows():
            if (own := self._key_of(row)) != key:  # a receipt's rows mostly stand together
                staging[key] = unit, size
                unit, size = staging.get(key := own) or (row.line, 0)
                if not size:
                    self._note_sale(row)
            if (size := size + 1) > sales.MAX_LINES:
                self._spoil(row, f"It has more than {sales.MAX_LINES:,} lines.")
            row.is_counted = size == 1
            staging.add(row, unit if size <= sales.MAX_LINES else row.line)

    def _read_code(self, column: str, text: str) -> str:
        return self._source.choice(self._choices[column], bounds.as_seen(text), column) or text

    def _key_of(self, row: Row) -> str:
        values = row.values
        for column in self._choices:
            if column in values:
                values[column] = self._code(column, values[column])
        if row.problem and not all(name in values for name in _RECEIPT):
            # It cannot be told which receipt it belongs to, so none with its number is whole.
            self._spoil(row, f"Line {row.line} has its reference, and was rejected.")
            return f"line {row.line}"
        return self._key(*map(values.get, (*_RECEIPT, "store", "returns")))

    def _spoil(self, row: Row, why: str) -> None:
        row.reject(row.problem or why)
        if "reference" in row.values:
            self._staging[f"spoilt {row.values['reference']}"], self._is_spoilt = why, True

    def _note_sale(self, row: Row) -> None:
        """For a return that names it from another store."""
        if not row.problem and "returns" not in row.values:
            note = sales_note(row.values, row.values["reference"])
            earlier = self._staging.get(note) or []
            self._staging[note] = [*earlier[:2], (row.line, receipt_key(row.values, "reference"))]

    def batches_to_preview(self) -> Iterator[list[list[Row]]]:
        """A member's purchases count towards their later ones, so each member's stay together."""
        for units in self._staging.batches():
            for [first, *_] in units:
                self._read_identity(first)
            firsts = [unit[0] for unit in units]
            members = finding.find_all(
                r.values["identity"] for r in firsts if not r.problem
            ).members
            for row in firsts:
                [group, *_] = members.get(row.values.get("identity", ""), [-row.line])
                self._staging.put_in_group(row.line, group)
        return self._staging.batches_by_group()

    def understand(self, units: list[list[Row]]) -> None:
        for unit in units:
            for row in (each for each in unit if not each.problem):
                self._read_identity(row, unit[0])
                try:
                    if not row.problem:
                        self._read_line(row.values, unit[0].values)
                except Refusal as refusal:
                    row.reject(refusal.sentence, next(iter(refusal.fields), None))
            first = unit[0]
            try:
                if not first.problem:
                    self._read_receipt(first.values)
            except Refusal as refusal:
                first.reject(refusal.sentence, next(iter(refusal.fields), None))
            reject_together(unit)

    def _read_identity(self, row: Row, first: Row | None = None) -> None:
        if row.problem:
            return
        values, named = row.values, first.values if first and first is not row else {}
        if "identity" in named and [*map(values.get, IDENTIFIERS)] == [
            *map(named.get, IDENTIFIERS)
        ]:
            return
        try:
            values["identity"] = finding.read_identity(self._source.program, values)
        except Refusal as refusal:
            row.reject(refusal.sentence)

    def _read_receipt(self, values: dict[str, Any]) -> None:
        if self._is_spoilt and (why := self._staging.get(f"spoilt {values['reference']}")):
            raise invalid("reference", why)
        for column in {"reference", "returns"} & values.keys():
            values[column] = cells.identifier(values[column], column)
        for column in {"store", "channel"} & values.keys():
            values[column] = bounds.optional_identifier(values[column], column)
        if values.get("date"):
            text = self._source.with_time(values)
            moment = self._source.moment(text, "date")
            values["date"] = dates.instant(moment, self._source.program.zone)
            values["has_time"] = dates.has_time(text)

    def _read_line(self, values: dict[str, Any], first: dict[str, Any]) -> None:
        is_return, currency = "returns" in values, values["currency"]
        if currency != first["currency"]:
            why = f"It is in {currency}, and its receipt's first row is in {first['currency']}."
            raise invalid("lines", why)
        if values is first:
            values["currency"] = sales.read_currency(self._source.program, currency)
        if not is_return and directions.of(values.get("type", "")) is Direction.TAKES:
            why = f"This row is of type {values['type']}. A return names its sale under returns."
            raise invalid("lines", why)
        quantity, price, amount = [
            self._number(values[column], column, is_return) if column in values else None
            for column in ("quantity", "unit_price", "amount")
        ]
        thousandths = self._thousandths(quantity)
        if amount is None and price is not None:
            smallest = Decimal(1).scaleb(-money.decimals(currency))
            amount = (price * thousandths / THOUSANDTHS).quantize(smallest, ROUND_HALF_UP)
        if amount is None and not (is_return and "sku" in values):
            raise invalid("amount", "The row has no amount, and no unit_price.")
        values["minor"] = self._minor(amount or Decimal(0), currency)
        values["thousandths"] = thousandths
        for column in ("sku", "category"):
            if column in values:
                values[column] = self._name(values[column], column)

    def _read_number(self, text: str, column: str, is_return: bool) -> Decimal:
        """One of a return may have either sign."""
        if (number := self._source.decimal(text, column)) < 0 and not is_return:
            why = f"The {column} is negative. A return names its sale under returns."
            raise invalid(column, why)
        return abs(number)

    def apply(self, units: list[list[Row]], run: Run) -> None:
        PurchaseBatch([unit for unit in units if not unit[0].problem], run, self._staging).apply()


def _receipt_note(
    unit: str | None, issuer: str | None, reference: str | None, store: str | None, sale: str | None
) -> str:
    references = (bounds.as_seen(each or "") for each in (reference, sale))
    return f"receipt {[unit, issuer, (store or '').casefold(), *references]}"
