"""The program file's `[[earning_rules]]`, in and out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from models.base import Document
from services.base import bounds, clock
from services.base.refusals import Problems, Refusal
from services.program.current import Program
from services.program.earning_terms import EarningBook, EarningRule, EarningTerms
from services.rules import earning_warnings, lookup
from services.rules.earning_validation import known_names, validate
from services.rules.families import EARNING


def read(
    program: Program, entries: Sequence[Document]
) -> tuple[dict[int, EarningTerms], list[str]]:
    """The rules that do not exist yet, by id, and warnings."""
    stored = {rule.id: lookup.terms_now(rule) for rule in lookup.all_rules(EARNING) if entries}
    new, warnings, seen, problems = {}, [], set(), Problems()
    for position, entry in enumerate(entries):
        path, draft = f"earning_rules.{position}", dict(entry)
        rule_id = draft.pop("id", None)
        if type(rule_id) is not int or not 0 <= rule_id <= bounds.MAX_ID:
            problems[f"{path}.id"] = "Give the rule an id, which is a whole number."
            continue
        if rule_id in seen:
            problems[f"{path}.id"] = f"The earning rule id {rule_id} is used more than once."
        seen.add(rule_id)
        if rule_id in stored:
            if not _says_the_same(program, draft, stored[rule_id]):
                title = EARNING.title(rule_id)
                warnings.append(f"{title} exists and differs from the file; it is kept.")
            continue
        try:
            new[rule_id] = validate(program, draft)
        except Refusal as refusal:
            problems |= {f"{path}.{key}": why for key, why in refusal.fields.items()}
    problems.refuse_if_any()
    versions = [*program.earning.at(clock.now())]
    versions += [EarningRule(rule_id, 0, None, 0, terms) for rule_id, terms in new.items()]
    program = replace(program, earning=EarningBook(versions))
    warnings += [
        f"{EARNING.title(each.rule_id)} cannot pay, as it is only for what is now retired."
        for each in versions
        if each.terms.is_active and _without_retired(program, each.terms) is None
    ]
    for rule_id, terms in new.items():
        found = earning_warnings.at_any_time(program, rule_id, terms)
        warnings += [f"{EARNING.title(rule_id)}: {warning}" for warning in found]
    return new, warnings


def write(program: Program) -> list[Document]:
    entries = []
    for rule in program.earning.at(clock.now()):
        if terms := _without_retired(program, rule.terms):
            dates = {key: bound for key in ("starts", "ends") if (bound := getattr(terms, key))}
            entries.append({"id": rule.rule_id} | terms.as_document() | dates)
    return entries


def _says_the_same(program: Program, draft: Document, stored: EarningTerms) -> bool:
    with suppress(Refusal):
        return validate(program, draft, stored) in (stored, _without_retired(program, stored))
    return False


def _without_retired(program: Program, terms: EarningTerms) -> EarningTerms | None:
    """So that it loads into an empty instance. None if all that it was for is retired."""
    for key, known in known_names(program).items():
        if names := getattr(terms, key):
            if not (kept := tuple(name for name in names if name in known)):
                return None
            terms = replace(terms, **{key: kept})  # type: ignore[arg-type]
    return terms
