"""A purchase as a rep reads it: what each rule gave, and why the others gave nothing."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

from models.ledger import Transaction
from services.earning import engine, records
from services.earning.baskets import Facts
from services.earning.engine import Miss, Outcome
from services.earning.records import Bought
from services.program.current import Program


@dataclass(frozen=True)
class Receipt:
    bought: Bought
    outcomes: list[Outcome]  # at the sale; those that paid come first


def of(program: Program, purchase: Transaction) -> Receipt:
    [bought] = records.by_id([purchase.transaction_id])
    sale = bought.sale
    # A rule that was saved later may reach back, but it was not there for this purchase.
    known = program.earning.at(bought.occurred_at, known_at=purchase.recorded_at)
    rules = {each.rule_id: each for each in (*known, *program.earning.versions(sale.open_versions))}
    facts = Facts(sale.tier, sale.times_paid)
    outcomes = engine.earn(bought.basket, rules.values(), facts, ZoneInfo(sale.zone))
    shown = (each for each in outcomes if each.miss is not Miss.DISABLED)
    return Receipt(bought, sorted(shown, key=lambda each: (not each.points, each.rule.rule_id)))
