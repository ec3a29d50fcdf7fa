"""Recording one batch of a list's purchases and returns, as a till would."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from sqlalchemy import select

from models.ledger import Transaction
from models.purchases import Purchase
from services.base import bounds, money
from services.base.database.statements import Statement, among
from services.base.refusals import Reason, Refusal, invalid
from services.earning import purchases, records, returns, sales
from services.earning.baskets import THOUSANDTHS, Basket, Line
from services.earning.records import Bought
from services.earning.register import Register
from services.earning.sales import Item, Refund, Sale
from services.imports import finding
from services.imports.reward_batch import CHANNEL
from services.imports.staging import Result, Row, Run, Staging
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal

_WITH_REFERENCE = Statement(
    lambda sql: (
        select(
            Transaction.issuer_id,
            Transaction.business_unit,
            Transaction.reference_key,
            Purchase.receipt_key,
        )
        .join_from(Transaction, Purchase)
        .where(among(sql, Transaction.reference_key, "references"))
        .where(Purchase.receipt_key.is_not(None))
    )
)


def receipt_key(values: Mapping[str, Any], column: str) -> str:
    """Of the sale that a row's `reference`, or its `returns`, names at the row's store."""
    where = (values["issuer_id"], values["business_unit"], values.get("store"))
    return sales.receipt_key(*where, values[column])


def sales_note(values: Mapping[str, Any], reference: str) -> str:
    return f"sales {[values['issuer_id'], values['business_unit'], bounds.as_seen(reference)]}"


def reject_together(unit: list[Row]) -> None:
    if bad := next((row for row in unit if row.problem), None):
        for row in (each for each in unit if not each.problem):
            row.reject(f"It belongs with line {bad.line}, which was rejected.")
            if not bad.cells:  # its member was erased
                row.cells, row.values = [], {}


class PurchaseBatch:
    def __init__(self, units: list[list[Row]], run: Run, staging: Staging) -> None:
        self._units, self._run, self._staging = units, run, staging
        rows = (row.values for unit in units for row in unit)
        self._found = finding.find_all({each["identity"] for each in rows if "identity" in each})
        firsts = [unit[0].values for unit in units]
        self._stored_sales: dict[str, set[str]] = defaultdict(set)
        if references := [each["returns"] for each in firsts if "returns" in each]:
            for issuer, unit, reference, key in _WITH_REFERENCE.rows(references=references):
                where = {"issuer_id": issuer, "business_unit": unit}
                self._stored_sales[sales_note(where, reference)].add(key)
        returned = [key for keys in self._stored_sales.values() for key in keys]
        members = {member for each in self._found.members.values() for member in each}
        for bought in records.by_receipt(returned) if returned else ():
            members |= returns.members_of(bought)
        self._accounts = (accounts.lock_all if run.writes else accounts.read_all)(members)
        self._register = Register(Journal(run.program, run.actor))
        accounts.load_standing(list(self._accounts.values()), self._register.journal.now)
        own = (
            receipt_key(each, "returns" if "returns" in each else "reference") for each in firsts
        )
        self._register.recall({*own, *returned})
        self._register.expect(
            [
                (self._accounts[member_id], each.get("date", self._register.journal.now))
                for each in firsts
                for member_id in self._found.members.get(each["identity"], ())
            ]
        )
        self._first_lines = staging.get_all(f"member {member_id}" for member_id in members)

    def apply(self) -> None:
        for unit in self._units:
            first, account = unit[0], None
            try:
                account = self._account_of(unit)
                # A batch that is run again finds the line that it noted itself.
                if self._first_lines.setdefault(f"member {account.id}", first.line) == first.line:
                    first.count("members")
                add = self._return if "returns" in first.values else self._purchase
                points, is_new = add(unit, account)
            except Refusal as refusal:
                finding.reject(first, refusal, account)
                reject_together(unit)
                continue
            first.count("listed_points", points)
            first.points = points if is_new else 0
            for row in unit:
                row.result = Result.CREATED if is_new else Result.UNCHANGED
        self._staging.update(self._first_lines)
        if self._run.writes:
            self._register.write()

    def _account_of(self, unit: list[Row]) -> Account:
        named = (row for row in unit if "identity" in row.values)
        members = {self._found.require(row.values["identity"]): row.line for row in named}
        if len(members) > 1:
            lines = " and ".join(map(str, sorted(members.values())[:2]))
            raise invalid("loyalty_id", f"Lines {lines} are one receipt, for different members.")
        return self._accounts[next(iter(members))]

    def _purchase(self, unit: list[Row], account: Account) -> tuple[int, bool]:
        """Its points, and whether it is new."""
        register, first = self._register, unit[0].values
        lines = (row.values for row in unit)
        basket = Basket(
            first["business_unit"],
            first["issuer_id"],
            first["currency"],
            first.get("date", register.journal.now),
            tuple(
                Line(e.get("sku"), e.get("category"), e["thousandths"], e["minor"]) for e in lines
            ),
            first.get("store"),
            first.get("channel"),
            first.get("has_time", False),
        )
        sale = Sale(basket, first["reference"], import_id=self._run.import_id)
        if earlier := purchases.first_answer(register, account.id, sale):
            return earlier.points, False
        purchases.check(register.journal, account, basket)
        return purchases.add(register, account, sale).answer.points, True

    def _return(self, unit: list[Row], account: Account) -> tuple[int, bool]:
        first, lines = unit[0].values, [row.values for row in unit]
        bought = self._sale_of(unit[0])
        if bought.member_id != account.id:
            why = f"The sale {first['returns']} belongs to another member."
            raise Refusal(Reason.ANOTHER_MEMBERS_TRANSACTION, why)
        if bought.currency != first["currency"]:
            raise invalid("lines", f"The sale {first['returns']} was in {bought.currency}.")
        items = [
            Item(e["sku"], None, Decimal(e["thousandths"]) / THOUSANDTHS)
            for e in lines
            if e.get("sku")
        ]
        if 0 < len(items) < len(lines):
            raise invalid("lines", "A return goes by sku or by amount, and this one has both.")
        amount = money.to_decimal(sum(each["minor"] for each in lines), bought.currency)
        refund = Refund(
            first["reference"],
            items or None,
            None if items else amount,
            first.get("channel", CHANNEL),
            first.get("date"),
            self._run.import_id,
        )
        if (answer := returns.first_answer(bought, refund)) is None:
            if first.get("date", 0) > self._register.journal.now:
                raise invalid("date", "The return's date is in the future.")
            answer = returns.add(self._register, self._accounts, bought, refund)
        return answer.restored - answer.reversed, not answer.replayed

    def _sale_of(self, row: Row) -> Bought:
        """At the row's own store, or else at the only one that has that reference."""
        values, register = row.values, self._register
        if bought := register.receipt(receipt_key(values, "returns")):
            return bought
        note = sales_note(values, values["returns"])
        above = (key for line, key in self._staging.get(note) or () if line < row.line)
        keys = self._stored_sales[note].union(above)
        found = [each for each in map(register.receipt, sorted(keys)) if each]
        if done := [each for each in found if values["reference"] in each.returns]:
            return done[0]
        if len(keys) > 1:
            why = (
                f"Several stores have a sale {values['returns']}. Give the return its sale's store."
            )
            raise invalid("returns", why)
        if not found:
            why = f"There is no sale {values['returns']} to return, here or above this row."
            raise Refusal(Reason.TRANSACTION_NOT_FOUND, why)
        return found[0]
