"""A purchase as a rep reads it: what each rule gave, why the others did not, and what came back."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from models.base import db
from models.ledger import Transaction, TransactionType
from models.purchases import Purchase
from services.base.formats import Formats
from services.earning import engine, explanations, records
from services.earning.baskets import THOUSANDTHS, Exact, Facts, fold
from services.earning.engine import Miss, Outcome
from services.earning.keeping import Lines
from services.earning.records import Bought, Contents, Returned
from services.ledger import history
from services.program.current import Program


class Verdict(NamedTuple):
    rule_id: int
    name: str
    points: int  # at the sale
    kept: int  # after returns
    remark: str | None


class Comeback(NamedTuple):
    """One return."""

    transaction: Transaction
    what: str
    changes: list[tuple[str, int]]  # to each rule's points, by its name
    answer: Returned


@dataclass(frozen=True)
class Receipt:
    bought: Bought
    verdicts: list[Verdict]  # those that paid come first
    returns: list[Comeback]


def of(program: Program, purchase: Transaction) -> Receipt:
    [bought] = records.by_id([purchase.transaction_id])
    judged = verdicts(program, bought, purchase.recorded_at)
    names = {each.rule_id: each.name for each in judged}
    returns = [
        Comeback(
            transaction,
            what_came_back(program.formats, bought, contents),
            [(names[rule_id], points) for rule_id, points in sorted(contents.changes.items())],
            answer,
        )
        for contents, answer in bought.returns.values()
        if (transaction := history.by_id(answer.transaction_id))
    ]
    return Receipt(bought, judged, returns)


def verdicts(program: Program, bought: Bought, recorded_at: int) -> list[Verdict]:
    """A rule that was saved later may reach back, but it was not there for this purchase."""
    sale = bought.sale
    known = program.earning.at(bought.occurred_at, known_at=recorded_at)
    rules = {each.rule_id: each for each in (*known, *program.earning.versions(sale.open_versions))}
    facts = Facts(sale.tier, sale.times_paid)
    outcomes, on_kept = (
        engine.earn(basket, rules.values(), facts, ZoneInfo(sale.zone))
        for basket in (bought.basket, bought.kept_basket)
    )
    fell_short = {
        each.rule.rule_id: f"After returns, {explanations.why_nothing(program, each)}"
        for each, at_sale in zip(on_kept, outcomes, strict=True)
        if at_sale.points and each.miss is Miss.MINIMUM
    }
    return [
        Verdict(
            each.rule.rule_id,
            each.rule.terms.name,
            each.points,
            bought.awards.get(each.rule.rule_id, 0),
            fell_short.get(each.rule.rule_id) or _remark(program, each),
        )
        for each in sorted(outcomes, key=lambda each: (not each.points, each.rule.rule_id))
        if each.miss is not Miss.DISABLED
    ]


def among(transactions: Iterable[Transaction]) -> dict[str, Bought]:
    """By transaction id: each purchase's record, and for a return that of its purchase."""
    purchase_ids = {
        each.transaction_id: each.original_transaction_id or each.transaction_id
        for each in transactions
        if each.type in (TransactionType.PURCHASE, TransactionType.RETURN)
    }
    if not purchase_ids:
        return {}
    found = {each.transaction_id: each for each in records.by_id({*purchase_ids.values()})}
    return {key: found[purchase_id] for key, purchase_id in purchase_ids.items()}


def paid_for_by(redemption: Transaction) -> Transaction | None:
    query = select(Transaction).join(Purchase).where(Purchase.paid_by == redemption.transaction_id)
    return db.session.scalar(query)


def quantity(thousandths: Exact) -> Decimal:
    return Decimal(round(thousandths)) / THOUSANDTHS


def by_sku(lines: Lines) -> dict[str, tuple[str, Exact]]:
    """Each sku as it is compared: its first spelling, and its quantity on all lines."""
    found: dict[str, tuple[str, Exact]] = {}
    for line in lines:
        if line.sku:
            spelling, so_far = found.get(fold(line.sku), (line.sku, 0))
            found[fold(line.sku)] = spelling, so_far + line.quantity
    return found


def what_came_back(write: Formats, bought: Bought, contents: Contents) -> str:
    if contents.quantities:
        sold = by_sku(bought.basket.lines)
        named = ((sold.get(sku, (sku, 0))[0], n) for sku, n in contents.quantities.items())
        return list_items(write, named)
    if contents.minor:
        return write.money(contents.minor, bought.currency)
    return "Everything that was left"


def list_items(write: Formats, items: Iterable[tuple[str, Exact]], most: int = 8) -> str:
    said = [f"{write.number(quantity(thousandths))} × {name}" for name, thousandths in items]
    return ", ".join(said[:most]) + (f" and {len(said) - most} more" if len(said) > most else "")


def _remark(program: Program, outcome: Outcome) -> str | None:
    if outcome.points and outcome.is_capped:
        return "The most that it gives on one purchase"
    return explanations.why_nothing(program, outcome)
