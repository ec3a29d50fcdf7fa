"""Reading rules: one rule and its history, and the redemption rules' list and coverage."""

from flask import g, render_template, request

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import Access
from blueprints.console.kit.fields import Choice, Filter, named
from blueprints.console.kit.pages import Page
from blueprints.console.rules.sections import Section, route
from models.program import RuleStatus, RuleVersion, Versioned
from services.base import clock, tokens
from services.base.actors import Permission
from services.base.progress import Steps
from services.program.terms import CATEGORY_NAMES, Terms
from services.rules import coverage, lookup
from services.rules.families import REDEMPTION, AnyTerms

blueprint = access.screen("rules")


class RuleFilter(Filter):
    merchant_id = Choice("Business unit")
    category = Choice("Category", options={"": "Any"} | CATEGORY_NAMES)
    tier = Choice("Tier")
    status = Choice("Status", options={"": "Any"} | named(RuleStatus))

    def admits(self, version: RuleVersion) -> bool:
        return all(field.data in (None, getattr(version, field.name)) for field in self)


@blueprint.get("/rules")
@access.read
def index() -> Page:
    form, now, rules = RuleFilter(), clock.now(), lookup.all_rules(REDEMPTION)
    units = {number: g.program.name_of(unit) for unit, number in g.program.merchant_ids.items()}
    form.merchant_id.options = {"": "Any"} | units
    form.tier.options = {"": "Any"} | g.program.tiers
    form.validate()
    shown = [(r, Terms.of(r.version_at(now))) for r in rules if form.admits(r.version_at(now))]
    return render_template(
        "rules/redemption/index.html", form=form, rules=shown, has_any=bool(rules)
    )


@blueprint.get("/rules/coverage")
@access.read
def show_coverage() -> Page:
    return render_template(
        "rules/redemption/coverage.html", rows=coverage.grid(g.program, clock.now())
    )


@route(blueprint, "/<int:rule_id>")
@access.read
def show(section: Section, rule_id: int) -> Page:
    return _render(section, "rules/show.html", section.rule(rule_id))


@route(blueprint, "/<int:rule_id>/watch")
@Access(Permission.READ, polled=True)
def watch(section: Section, rule_id: int) -> Page:
    """The rule again, but only if it changed: a needless swap would drop the reader's focus."""
    rule = section.rule(rule_id)
    if request.args.get("seen") == _stamp(rule):
        return "", 204
    return _render(section, "rules/live.html", rule)


@route(blueprint, "/<int:rule_id>/impact")
@access.read
def pending_impact(section: Section, rule_id: int) -> Page:
    pending = section.rule(rule_id).pending_at(clock.now())
    return impact_panel(section, rule_id, section.family.terms_of(pending) if pending else None)


def impact_panel(section: Section, rule_id: int, terms: AnyTerms | None) -> Page:
    def render() -> Steps[str]:
        found = (yield from section.assess(g.program, rule_id, terms)) if terms else None
        return render_template("rules/impact_panel.html", impact=found)

    return slow_work.panel(render)


def _stamp(rule: Versioned) -> str:
    now = clock.now()
    holder, versions = rule.holder_at(now), [each.state for each in rule.versions]
    return tokens.digest(repr((holder and holder.id, rule.version_at(now).id, versions)))[:12]


def _render(section: Section, template: str, rule: Versioned) -> str:
    program, family, now = g.program, section.family, clock.now()
    current, pending = rule.version_at(now), rule.pending_at(now)
    terms, wanted = family.terms_of(current), family.terms_of(pending) if pending else None
    return render_template(
        template,
        rule=rule,
        current=current,
        terms=terms,
        described=section.facts(terms),
        holder=rule.holder_at(now),
        pending=pending,
        pending_changes=lookup.pending_changes(program, rule),
        warnings=section.form.warnings(program, rule.id, wanted) if wanted else [],
        history=lookup.history(program, rule),
        stamp=_stamp(rule),
    )
