"""Changing the program, from its file or from the console, and printing it back."""

import tomllib
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Annotated, Any, TypeVar

import tomli_w
from pydantic import BaseModel, Field, ValidationError

from models.audit import Action
from models.base import Document
from models.members import NO_TIER
from models.program import Category, RuleStatus
from services.base import audit, calendar, clock
from services.base.actors import Actor, Permission
from services.base.database.transactions import transactional
from services.base.refusals import Problems, Reason, Refusal, invalid
from services.program.current import Program, current_program, lock_program, publish_change
from services.program.earning_terms import EarningTerms
from services.program.settings import HOUSEHOLD_LOGICS, Id, Section, Settings
from services.program.terms import Draft, RuleInForce, Terms
from services.rules import coverage, editing, lookup
from services.rules.families import REDEMPTION
from services.rules.validation import refuse_conflict, validate
from services.setup import earning_rules, references

M = TypeVar("M", bound=BaseModel)
_Count = Annotated[int, Field(strict=True)]
_ADMIN_SECTIONS = ("staff_limits", "approvals")


class _FileRule(Section):
    id: Id
    merchant_id: Id
    category: str = Category.DEFAULT
    tier: str = NO_TIER
    status: str = RuleStatus.ACTIVE
    points: _Count
    amount: Decimal
    currency: str
    minimum: _Count | None = None
    offset: _Count | None = None
    max_per_txn: _Count | None = None
    max_per_day: _Count | None = None
    description: str | None = None
    created_at: datetime | date | None = None
    updated_at: datetime | date | None = None


class _ProgramFile(Settings):
    rules: list[_FileRule] = Field(default_factory=list)
    earning_rules: list[Document] = Field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    """What applying a document does."""

    settings: Settings
    changed_sections: list[str]
    new_rules: list[tuple[_FileRule, Terms]]
    new_earning_rules: dict[int, EarningTerms]
    warnings: list[str]


def read_toml(content: bytes) -> Document:
    try:
        return tomllib.loads(content.decode("utf-8-sig"), parse_float=Decimal)
    except UnicodeDecodeError:
        raise Refusal(Reason.INVALID, "The program file must be saved as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise Refusal(Reason.INVALID, f"The program file is not valid TOML: {error}.") from None


def as_document(settings: Settings) -> Document:
    return settings.model_dump(mode="json", exclude_none=True, include=set(Settings.model_fields))


def check(document: Document, actor: Actor) -> Plan:
    """A refusal's fields are paths into the document, such as `issuers.0.rewards.2.id`."""
    program = current_program()
    parsed = _parse(_ProgramFile, document)
    before, after = as_document(program.settings), as_document(parsed)
    changed = [
        section for section in Settings.model_fields if after.get(section) != before.get(section)
    ]
    if not actor.can(Permission.ADMINISTER) and set(changed) & set(_ADMIN_SECTIONS):
        raise Refusal(Reason.FORBIDDEN, "Only an admin changes staff limits and approvals.")

    references.check(program.settings, parsed)
    program = replace(program, settings=Settings.model_validate(after))
    new_rules, warnings, seen = [], [], set()
    for position, rule in enumerate(parsed.rules):
        if rule.id in seen:
            raise invalid(f"rules.{position}.id", f"The rule id {rule.id} is used more than once.")
        seen.add(rule.id)
        draft = Draft(**rule.model_dump(exclude={"id", "created_at", "updated_at"}))
        if stored := program.rules.at(clock.now()).get(rule.id):
            if stored.terms.as_draft() != draft:
                warnings.append(f"Rule {rule.id} exists and differs from the file; it is kept.")
            continue
        terms = _check_new_rule(program, position, rule.id, draft)
        program = replace(program, rules=program.rules.plus(RuleInForce(rule.id, 0, 0, terms)))
        new_rules.append((rule, terms))

    new_earning_rules, about_earning = earning_rules.read(program, parsed.earning_rules)
    warnings += about_earning
    if (logic := parsed.households.logic) not in HOUSEHOLD_LOGICS:
        warnings.append(
            f"The household logic {logic} is not supported, so household reservations will be "
            f"refused. Use {' or '.join(HOUSEHOLD_LOGICS)}."
        )
    warnings += coverage.uncovered_redemptions(program, clock.now())
    return Plan(program.settings, changed, new_rules, new_earning_rules, warnings)


@transactional
def apply(document: Document, actor: Actor) -> Plan:
    record = lock_program()
    old = current_program()
    plan = check(document, actor)
    if plan.changed_sections:
        before, after = as_document(old.settings), as_document(plan.settings)
        record.settings = after
        # Current names take precedence, so it does no harm to remember them all.
        record.retired = {
            "tiers": old.retired.get("tiers", {}) | old.settings.tiers,
            "merchants": old.retired.get("merchants", {})
            | {str(number): name for name, number in old.merchant_ids.items()},
        }
        subject = ", ".join(plan.changed_sections)
        audit.record(actor, Action.PROGRAM_CHANGED, subject, before=before, after=after)
        publish_change()
    now = clock.now()  # read once, so that one file's rules come into force together
    for rule, terms in plan.new_rules:
        created_at = _instant(rule.created_at or rule.updated_at) or now
        editing.install(rule.id, terms, actor, created_at, _instant(rule.updated_at) or created_at)
    for rule_id, earning_terms in plan.new_earning_rules.items():
        editing.install(rule_id, earning_terms, actor, now, now)
    return plan


@transactional
def edit(change: Callable[[Document], None], actor: Actor) -> Plan:
    """Apply `change` to the settings as they stand, so that two people's edits both survive."""
    lock_program()
    document = as_document(current_program().settings)
    change(document)
    return apply(document, actor)


def export_toml() -> str:
    program, now = current_program(), clock.now()
    document = as_document(program.settings)
    # Optional settings appear only once they are used.
    expiry = program.settings.expiry
    document["expiry"] = {"after_months": 0} | expiry.model_dump(exclude_defaults=True)
    document["accounts"] = program.settings.accounts.model_dump(exclude_defaults=True)
    document["earning"] = program.settings.earning.model_dump(exclude_defaults=True)
    rules = []
    for rule in lookup.all_rules(REDEMPTION):
        version = rule.version_at(now)
        terms = Terms.of(version)
        if program.is_retired(terms):  # it would not load into an empty instance
            continue
        draft = terms.as_draft()
        fields = {"id": rule.id} | asdict(draft) | {"amount": str(draft.amount)}
        fields["created_at"] = calendar.to_datetime(rule.created_at)
        fields["updated_at"] = calendar.to_datetime(version.updated_at)
        rules.append({key: value for key, value in fields.items() if value is not None})
    document |= {"rules": rules, "earning_rules": earning_rules.write(program)}
    return tomli_w.dumps({key: value for key, value in document.items() if value})


def _check_new_rule(program: Program, position: int, rule_id: int, draft: Draft) -> Terms:
    try:
        terms = validate(program, draft)
        refuse_conflict(program, rule_id, terms, clock.now())
    except Refusal as refusal:
        fields = refusal.fields or {"status": refusal.sentence}
        Problems({f"rules.{position}.{name}": why for name, why in fields.items()}).refuse_if_any()
    return terms


def _instant(moment: datetime | date | None) -> int | None:
    if moment is None:
        return None
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    instant = calendar.to_instant(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    if not 0 < instant <= clock.now() + clock.DAY:
        raise invalid("rules", f"A rule's time must be in the past, after 1970: {moment} is not.")
    return instant


def _parse(model: type[M], document: Document) -> M:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = {".".join(map(str, each["loc"])): _explain(each) for each in error.errors()}
        Problems(problems).refuse_if_any()
        raise


def _explain(error: Any) -> str:
    match error["type"]:
        case "extra_forbidden":
            return "This key is unknown."
        case "missing" | "string_too_short":
            return "This is required."
        case "value_error":
            return str(error["ctx"]["error"])
    return str(error["msg"]).replace("Input should", "This must") + "."
