"""Redemption rules and earning rules, as far as they differ.

Locks, versions, scheduling and approval are written once, for any `Family`.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from models.base import Document
from models.program import (
    EarningRuleRecord,
    EarningRuleVersion,
    Rule,
    RuleStatus,
    RuleVersion,
    Version,
    Versioned,
)
from services.program.current import Program
from services.program.earning_terms import EarningTerms
from services.program.terms import CATEGORY_NAMES, Draft, Terms
from services.rules import earning_validation, earning_words, validation
from services.rules.earning_validation import EarningDraft

AnyTerms = Terms | EarningTerms
AnyDraft = Draft | EarningDraft


@dataclass(frozen=True)
class Family:
    name: str
    noun: str
    rules: type[Versioned]
    versions: type[Version]
    terms_of: Callable[[Any], Any]  # of a version
    columns: Callable[[Any], Document]  # a version's, for some terms
    as_draft: Callable[[Any], AnyDraft]
    audited: Callable[[Any], Document]
    validate: Callable[[Program, Any, Any], Any]  # a draft, beside the terms in force if any
    refuse_conflict: Callable[[Program, int | None, Any, int], None]
    in_words: Callable[[Program, Any], str]
    describe: Callable[[Program, Any], dict[str, str]]  # each term under its label

    def title(self, rule_id: int) -> str:
        return f"{self.noun.capitalize()} {rule_id}"


def _validate(program: Program, draft: Draft, stored: Terms | None) -> Terms:
    if stored and draft == (disabled := replace(stored, status=RuleStatus.DISABLED)).as_draft():
        return disabled  # even if its business unit or tier is retired
    return validation.validate(program, draft)


def _audited(terms: Terms) -> Document:
    draft = terms.as_draft()
    return asdict(draft) | {"amount": str(draft.amount)}


def _describe(program: Program, terms: Terms) -> dict[str, str]:
    write = program.formats

    def points(value: int | None) -> str:
        return write.points(value) if value else "None"

    return {
        "Business unit": program.name_of(program.merchant_name(terms.merchant_id)),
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


REDEMPTION = Family(
    name="redemption",
    noun="rule",
    rules=Rule,
    versions=RuleVersion,
    terms_of=Terms.of,
    columns=asdict,
    as_draft=Terms.as_draft,
    audited=_audited,
    validate=_validate,
    refuse_conflict=validation.refuse_conflict,
    in_words=lambda program, terms: terms.in_words(program.formats),
    describe=_describe,
)
EARNING = Family(
    name="earning",
    noun="earning rule",
    rules=EarningRuleRecord,
    versions=EarningRuleVersion,
    terms_of=lambda version: EarningTerms.read(version.terms),
    columns=lambda terms: {"terms": terms.as_document()},
    as_draft=EarningTerms.as_document,
    audited=EarningTerms.as_document,
    validate=earning_validation.validate,
    refuse_conflict=lambda *_: None,  # any number of them may pay on one purchase
    in_words=earning_words.in_words,
    describe=earning_words.describe,
)


def family_of(what: Versioned | Version | AnyTerms | AnyDraft) -> Family:
    return REDEMPTION if isinstance(what, Rule | RuleVersion | Terms | Draft) else EARNING
