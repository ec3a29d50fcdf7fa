"""Reading rules, and saying how two versions differ."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import joinedload, selectinload

from models.base import db
from models.program import Rule, RuleVersion, VersionState
from services.base.refusals import Reason, Refusal
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, Terms

_WHOLE_RULES = (
    select(Rule)
    .options(
        selectinload(Rule.versions).joinedload(RuleVersion.author),
        joinedload(Rule.locked_by),
        joinedload(Rule.created_by),
    )
    .execution_options(populate_existing=True)
)


def all_rules() -> Sequence[Rule]:
    return db.session.scalars(_WHOLE_RULES.order_by(Rule.id)).all()


def get_rule(rule_id: int) -> Rule:
    rule = db.session.scalar(_WHOLE_RULES.where(Rule.id == rule_id))
    if rule is None:
        raise Refusal(Reason.NOT_FOUND, f"There is no rule {rule_id}.")
    return rule


def get_version(version_id: int) -> RuleVersion:
    if (version := db.session.get(RuleVersion, version_id)) is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such version of a rule.")
    return version


def proposals() -> Sequence[RuleVersion]:
    query = select(RuleVersion).where(RuleVersion.state == VersionState.PROPOSED)
    return db.session.scalars(query.options(joinedload(RuleVersion.author))).all()


def describe(program: Program, terms: Terms) -> dict[str, str]:
    """Each term under its label, as the console shows it."""
    write = program.formats

    def points(value: int | None) -> str:
        return write.points(value) if value else "None"

    return {
        "Business unit": program.merchant_name(terms.merchant_id),
        "Category": CATEGORY_NAMES[terms.category],
        "Tier": program.tier_name(terms.tier),
        "Status": terms.status.title(),
        "Points": write.points(terms.points),
        "Are worth": write.money(terms.amount_minor, terms.currency),
        "Currency": terms.currency,
        "Minimum": points(terms.minimum),
        "Step": points(terms.offset),
        "Cap per redemption": points(terms.max_per_txn),
        "Cap per day": points(terms.max_per_day),
        "Description": terms.description or "None",
    }


class Difference(NamedTuple):
    label: str
    before: str
    after: str


def differences(program: Program, before: Terms, after: Terms) -> list[Difference]:
    old, new = describe(program, before), describe(program, after)
    return [Difference(label, old[label], new[label]) for label in old if old[label] != new[label]]


def history(program: Program, rule: Rule) -> list[tuple[RuleVersion, list[Difference]]]:
    """Newest first, each beside what it changed, or would have. The first has all its terms."""
    lines, accepted = [], None
    for version in rule.versions:
        terms = Terms.of(version)
        if accepted is None:
            changed = [
                Difference(k, "", v) for k, v in describe(program, terms).items() if v != "None"
            ]
        else:
            changed = differences(program, accepted, terms)
        lines.append((version, changed))
        accepted = terms if version.state == VersionState.ACCEPTED else accepted
    return lines[::-1]
