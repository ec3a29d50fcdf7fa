"""Redemption rules and earning rules share their screens. This is what each brings to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

from flask import Blueprint, g, url_for

from blueprints.console.kit.pages import Page
from blueprints.console.rules.earning_form import EarningForm
from blueprints.console.rules.form import RuleForm
from blueprints.console.rules.version_form import VersionForm
from models.program import Versioned
from services.base.progress import Steps
from services.program.current import Program
from services.reports import earning_cost, impact
from services.rules import lookup
from services.rules.families import Family

_View = Callable[..., Page]


@dataclass(frozen=True)
class Section:
    path: str
    title: str
    home: str  # the endpoint of its list
    form: type[VersionForm]
    assess: Callable[[Program, int, Any], Steps[Any]]  # what some terms would have done
    keeps: str  # what a change leaves alone
    shows_unused: bool  # the terms that a rule does not set

    @property
    def family(self) -> Family:
        return self.form.family

    def rule(self, rule_id: int) -> Versioned:
        return lookup.get_rule(self.family, rule_id)

    def url(self, endpoint: str, **values: Any) -> str:
        return url_for(endpoint, family=self.family.name, **values)

    def page_of(self, rule_id: int) -> str:
        return self.url("rules.show", rule_id=rule_id)

    def template(self, name: str) -> str:
        return f"rules/{self.family.name}/{name}.html"

    def facts(self, terms: Any) -> dict[str, str]:
        described = self.family.describe(g.program, terms)
        return {k: text for k, text in described.items() if self.shows_unused or text != "None"}

    def in_words(self, terms: Any) -> str:
        return self.family.in_words(g.program, terms)


REDEMPTION_RULES = Section(
    path="/rules",
    title="Redemption rules",
    home="rules.index",
    form=RuleForm,
    assess=impact.assess,
    keeps="Open reservations keep their value.",
    shows_unused=True,
)
EARNING_RULES = Section(
    path="/earning-rules",
    title="Earning rules",
    home="earning_rules.index",
    form=EarningForm,
    assess=earning_cost.assess,
    keeps="Past purchases keep their points.",
    shows_unused=False,
)
_BOTH = {each.family.name: each for each in (REDEMPTION_RULES, EARNING_RULES)}


def route(
    blueprint: Blueprint, path: str, methods: Sequence[str] = ("GET",)
) -> Callable[[_View], _View]:
    """Serves a view under each section's path, and passes it that section."""

    def register(view: _View) -> _View:
        @wraps(view)
        def serve(family: str, **values: Any) -> Page:
            g.section = _BOTH[family]
            g.menu_item = g.section.home.partition(".")[0]
            return view(g.section, **values)

        for name, section in _BOTH.items():
            address = section.path + path
            blueprint.add_url_rule(address, None, serve, methods=methods, defaults={"family": name})
        return view

    return register
