"""A small program that earns and redeems, for an instance that has none yet."""

from decimal import Decimal

from babel.numbers import get_territory_currencies

from models.base import Document
from services.base import money
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Problems, Reason, Refusal
from services.program.current import Program, current_program, lock_program
from services.rules import lookup
from services.rules.families import EARNING, REDEMPTION
from services.setup import changes

POINTS_IN_A_STEP = 100
REP_LIMITS = {"per_reward": 2000, "per_day": 10_000}
_REASONS = {
    "MISSING_POINTS": "Points missed at the till",
    "GOODWILL": "A goodwill gesture",
    "CORRECTION": "Balance correction",
}


def obstacle(program: Program) -> str | None:
    settings = program.settings
    has_parts = settings.business_units or settings.issuers or settings.redeemers
    if has_parts or lookup.all_rules(REDEMPTION) or lookup.all_rules(EARNING):
        return "This instance already has a program, and the starter would not replace it."
    if settings.approvals.rule_changes:
        return "Each rule needs a second manager's approval here, so add them one by one."
    return None


def likely_currency(program: Program) -> str:
    local = get_territory_currencies(program.formats.locale.territory or "")
    return next((code for code in local if code in money.CURRENCIES), "USD")


@transactional
def install(currency: str, spend: Decimal, worth: Decimal, actor: Actor) -> None:
    """Each `spend` earns a point, and each step of points takes `worth` off a purchase."""
    lock_program()
    program = current_program()
    if why := obstacle(program):
        raise Refusal(Reason.ALREADY_EXISTS, why)
    problems = Problems()
    least, most = (money.to_decimal(minor, currency) for minor in (1, money.MAX_MINOR))
    for field, amount in (("spend", spend), ("worth", worth)):
        if not least <= amount <= most or money.to_minor(amount, currency) is None:
            step, limit = map(program.formats.number, (least, most))
            problems[field] = f"An amount of {currency} goes in steps of {step}, up to {limit}."
    problems.refuse_if_any()

    def add_parts(document: Document) -> None:
        document |= _parts(currency, spend, worth)
        document["staff_limits"].setdefault("csr", REP_LIMITS)

    changes.edit(add_parts, actor)


def _parts(currency: str, spend: Decimal, worth: Decimal) -> Document:
    reasons = [{"id": code, "message": text, "manual": True} for code, text in _REASONS.items()]
    earning = {"name": "Points on every purchase", "kind": "SPEND", "points": 1, "per": spend}
    redeeming = {"merchant_id": 1, "points": POINTS_IN_A_STEP, "amount": worth}
    return {
        "business_units": [{"name": "STORES", "merchant_id": 1}],
        "issuers": [{"id": "SHOP", "purchases": True, "rewards": reasons}],
        "redeemers": [
            {"id": "SHOP", "business_units": ["STORES"], "redemptions": [{"id": "AT_TILL"}]}
        ],
        "earning_rules": [{"id": 1, "currency": currency} | earning],
        "rules": [{"id": 1, "currency": currency} | redeeming],
    }
