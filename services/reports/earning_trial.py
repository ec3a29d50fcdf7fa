"""A made-up basket, against the rules as they would be with a draft among them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from services.earning import engine
from services.earning.baskets import Basket, Facts, with_exclusions
from services.earning.explanations import why_nothing
from services.program.current import Program
from services.program.earning_terms import EarningRule, EarningTerms


class Verdict(NamedTuple):
    name: str
    is_draft: bool
    points: int
    remark: str | None


@dataclass(frozen=True)
class Trial:
    verdicts: list[Verdict]  # the draft's first
    points: int
    points_in_force: int


def as_rule(program: Program, rule_id: int, terms: EarningTerms) -> EarningRule:
    """A new rule will have the highest id, and so lose a tie."""
    if rule_id < 0:
        rule_id = max(program.earning.timelines(), default=0) + 1
    return EarningRule(rule_id, 0, None, 0, terms)


def run(program: Program, rule_id: int, terms: EarningTerms, basket: Basket, tier: str) -> Trial:
    """For a member whom no rule has paid before."""
    basket = replace(basket, lines=with_exclusions(basket.lines, program.settings.earning))
    draft = as_rule(program, rule_id, terms)
    before, after = (
        engine.earn(basket, book.at(basket.occurred_at), Facts(tier), program.zone)
        for book in (program.earning, program.earning.plus(draft))
    )
    verdicts = [
        Verdict(
            each.rule.terms.name,
            each.rule is draft,
            each.points,
            why_nothing(program, each) or ("Held to its cap" if each.is_capped else None),
        )
        for each in after
        if each.rule is draft or each.rule.terms.is_active
    ]
    verdicts.sort(key=lambda each: (not each.is_draft, not each.points))
    return Trial(verdicts, engine.points_of(after), engine.points_of(before))
