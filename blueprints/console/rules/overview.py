"""Reading rules: the list, one rule, its history, and the coverage grid."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import Access
from blueprints.console.kit.fields import Choice, Filter, named
from blueprints.console.kit.pages import Page
from models.program import RuleStatus, RuleVersion, Versioned
from services.base import clock, tokens
from services.base.actors import Permission
from services.base.progress import Steps
from services.program.terms import CATEGORY_NAMES, Terms
from services.reports import impact
from services.rules import coverage, lookup
from services.rules.families import REDEMPTION

blueprint = access.screen("rules", "/rules")


class RuleFilter(Filter):
    merchant_id = Choice("Business unit")
    category = Choice("Category", options={"": "Any"} | CATEGORY_NAMES)
    tier = Choice("Tier")
    status = Choice("Status", options={"": "Any"} | named(RuleStatus))

    def admits(self, version: RuleVersion) -> bool:
        return all(field.data in (None, getattr(version, field.name)) for field in self)


@blueprint.get("")
@access.read
def index() -> Page:
    form, now, rules = RuleFilter(), clock.now(), lookup.all_rules(REDEMPTION)
    form.merchant_id.options = {"": "Any"} | {n: name for name, n in g.program.merchant_ids.items()}
    form.tier.options = {"": "Any"} | g.program.tiers
    form.validate()
    shown = [(r, Terms.of(r.version_at(now))) for r in rules if form.admits(r.version_at(now))]
    return render_template("rules/index.html", form=form, rules=shown, has_any=bool(rules))


@blueprint.get("/coverage")
@access.read
def show_coverage() -> Page:
    return render_template("rules/coverage.html", rows=coverage.grid(g.program, clock.now()))


@blueprint.get("/<int:rule_id>")
@access.read
def show(rule_id: int) -> Page:
    return _render("rules/show.html", lookup.get_rule(REDEMPTION, rule_id))


@blueprint.get("/<int:rule_id>/watch")
@Access(Permission.READ, polled=True)
def watch(rule_id: int) -> Page:
    """The rule again, but only if it changed: a needless swap would drop the reader's focus."""
    rule = lookup.get_rule(REDEMPTION, rule_id)
    return (
        ("", 204) if request.args.get("seen") == _stamp(rule) else _render("rules/live.html", rule)
    )


@blueprint.get("/<int:rule_id>/impact")
@access.read
def pending_impact(rule_id: int) -> Page:
    pending = lookup.get_rule(REDEMPTION, rule_id).pending_at(clock.now())
    return impact_panel(rule_id, Terms.of(pending) if pending else None)


def impact_panel(rule_id: int, terms: Terms | None) -> Page:
    def render() -> Steps[str]:
        found = (yield from impact.assess(g.program, rule_id, terms)) if terms else None
        return render_template("rules/impact_panel.html", impact=found)

    return slow_work.panel(render)


def page_of(rule_id: int) -> str:
    return url_for("rules.show", rule_id=rule_id)


def _stamp(rule: Versioned) -> str:
    now = clock.now()
    holder, versions = rule.holder_at(now), [each.state for each in rule.versions]
    return tokens.digest(repr((holder and holder.id, rule.version_at(now).id, versions)))[:12]


def _render(template: str, rule: Versioned) -> str:
    program, now = g.program, clock.now()
    current, pending = rule.version_at(now), rule.pending_at(now)
    terms = Terms.of(current)
    return render_template(
        template,
        rule=rule,
        current=current,
        terms=terms,
        described=REDEMPTION.describe(program, terms),
        holder=rule.holder_at(now),
        pending=pending,
        pending_changes=lookup.differences(program, terms, Terms.of(pending)) if pending else [],
        warnings=impact.warnings(program, rule.id, Terms.of(pending)) if pending else [],
        history=lookup.history(program, rule),
        stamp=_stamp(rule),
    )
