"""Reading rules, and saying how two versions differ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Select, select
from sqlalchemy.orm import joinedload, selectinload

from models.base import db
from models.program import Version, Versioned, VersionState
from services.base import clock
from services.base.refusals import Reason, Refusal
from services.program.current import Program
from services.rules.families import EARNING, REDEMPTION, AnyTerms, Family, family_of


def all_rules(family: Family) -> Sequence[Versioned]:
    return db.session.scalars(_whole(family).order_by(family.rules.id)).all()


def get_rule(family: Family, rule_id: int) -> Versioned:
    rule: Versioned | None = db.session.scalar(_whole(family).filter_by(id=rule_id))
    if rule is None:
        raise Refusal(Reason.NOT_FOUND, f"There is no {family.noun} {rule_id}.")
    return rule


def get_version(version_id: int, family: Family = REDEMPTION) -> Any:
    if (version := db.session.get(family.versions, version_id)) is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such version of a rule.")
    return version


def terms_now(rule: Versioned) -> Any:
    return family_of(rule).terms_of(rule.version_at(clock.now()))


class Difference(NamedTuple):
    label: str
    before: str
    after: str


def differences(program: Program, before: AnyTerms | None, after: AnyTerms) -> list[Difference]:
    """With nothing `before`, every term that is in use."""
    new = (describe := family_of(after).describe)(program, after)
    if before is None:
        return [Difference(label, "", text) for label, text in new.items() if text != "None"]
    old = describe(program, before)
    return [Difference(label, old[label], new[label]) for label in old if old[label] != new[label]]


def pending_changes(program: Program, rule: Versioned) -> list[Difference]:
    """What its proposed or scheduled version would change. For a new rule, all that it says."""
    if (pending := rule.pending_at(clock.now())) is None:
        return []
    before = None if rule.version_at(clock.now()).is_stand_in else terms_now(rule)
    return differences(program, before, family_of(rule).terms_of(pending))


def proposed_rules() -> list[tuple[Family, Versioned]]:
    """Those with a change that awaits approval."""
    return [
        (family, rule)
        for family in (EARNING, REDEMPTION)
        for rule in db.session.scalars(
            _whole(family)
            .where(family.rules.versions.any(state=VersionState.PROPOSED))
            .order_by(family.rules.id)
        )
    ]


def history(program: Program, rule: Versioned) -> list[tuple[Version, list[Difference]]]:
    """Newest first, each beside what it changed, or would have. The first has all its terms."""
    lines, accepted = [], None
    for version in rule.versions:
        terms = family_of(rule).terms_of(version)
        lines.append((version, differences(program, accepted, terms)))
        accepted = terms if version.state == VersionState.ACCEPTED else accepted
    return lines[::-1]


def _whole(family: Family) -> Select[Any]:
    rules = family.rules
    return (
        select(rules)
        .options(
            selectinload(rules.versions).joinedload(family.versions.author),
            joinedload(rules.locked_by),
            joinedload(rules.created_by),
        )
        .execution_options(populate_existing=True)
    )
