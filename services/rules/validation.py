"""What makes a rule valid. The form, the rule API and the program file all ask here."""

from dataclasses import asdict

from models.program import Category, RuleStatus
from services.base import bounds, clock, money
from services.base.refusals import Problems, Reason, Refusal, invalid
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, Draft, Terms


def validate(program: Program, draft: Draft) -> Terms:
    """Refuses with every bad field at once."""
    problems = Problems()
    if draft.merchant_id not in program.merchant_ids.values():
        problems["merchant_id"] = "Choose one of the program's business units."
    if draft.category not in CATEGORY_NAMES:
        problems["category"] = f"Choose one of {', '.join(Category)}."
    if draft.tier not in program.tiers:
        problems["tier"] = f"Choose one of {', '.join(program.tiers)}."
    if draft.status not in list(RuleStatus):
        problems["status"] = f"Choose {' or '.join(RuleStatus)}."
    _check_points(program, draft, problems)
    values = asdict(draft)
    del values["amount"]
    with problems.caught():
        values["amount_minor"] = _amount_minor(program, draft)
    with problems.caught():
        values["description"] = bounds.optional_text(
            (draft.description or "").replace("\r\n", "\n"), "description", bounds.MAX_NOTE
        )
    problems.refuse_if_any()
    return Terms(**values)


def refuse_conflict(program: Program, rule_id: int | None, terms: Terms, starts_at: int) -> None:
    """Refuse if another rule is active in the same place, from `starts_at` or any time after."""
    if not terms.is_active:
        return
    for instant in (starts_at, *(each for each in program.rules.changes_at if each > starts_at)):
        other = program.rules.active_at(instant).get(terms.slot)
        if other and other.rule_id != rule_id:
            when = "is already" if instant == starts_at else "is scheduled to be"
            raise Refusal(
                Reason.RULE_CONFLICT,
                f"Rule {other.rule_id} {when} active for this business unit, category and tier. "
                "Disable it first, or keep this one disabled.",
                "status",
                subject=other.rule_id,
            )


def _check_points(program: Program, draft: Draft, problems: Problems) -> None:
    write = program.formats
    if draft.points is None:
        problems["points"] = "Enter the number of points."
    good: dict[str, int] = {}
    for name in ("points", "minimum", "offset", "max_per_txn", "max_per_day"):
        lowest = 0 if name == "minimum" else 1
        if (value := getattr(draft, name)) is None:
            continue
        if lowest <= value <= bounds.MAX_POINTS:
            good[name] = value
        else:
            problems[name] = f"Enter a number from {lowest} to {write.number(bounds.MAX_POINTS)}."

    for cap, floor, what in (
        ("max_per_txn", "minimum", "the minimum"),
        ("max_per_day", "minimum", "the minimum"),
        ("max_per_day", "max_per_txn", "the cap per redemption"),
    ):
        if cap in good and good[cap] < good.get(floor, 0):
            problems.setdefault(cap, f"This cannot be below {what}, {write.number(good[floor])}.")
    if "offset" in good and "points" in good:
        multiple = f"a multiple of {write.points(good['points'])}"
        if good["offset"] % good["points"]:
            problems["offset"] = f"The step must be {multiple}."
        if good.get("minimum", 0) % good["points"]:
            problems["minimum"] = f"With a step, the minimum must be {multiple}."


def _amount_minor(program: Program, draft: Draft) -> int:
    amount, currency = draft.amount, draft.currency
    problems = Problems()
    if amount is None or not amount.is_finite() or amount <= 0:
        problems["amount"] = "Enter an amount above zero."
    in_use = {each.terms.currency for each in program.rules.at(clock.now()).values()}
    if currency not in money.CURRENCIES and currency not in in_use:  # ISO may have withdrawn it
        problems["currency"] = "Choose an ISO 4217 currency, such as USD."
    problems.refuse_if_any()
    assert amount is not None and currency is not None
    if amount > money.to_decimal(money.MAX_MINOR, currency):
        most = program.formats.money(money.MAX_MINOR, currency)
        raise invalid("amount", f"The amount can be at most {most}.")
    minor = money.to_minor(amount, currency)
    if minor is None:
        unit = program.formats.money(1, currency)
        raise invalid("amount", f"The amount must be a multiple of {unit}.")
    return minor
