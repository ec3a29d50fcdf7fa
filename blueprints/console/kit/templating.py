"""Filters and globals for templates. Numbers and times follow the program's locale and zone."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any
from urllib.parse import urlencode

from flask import Flask, g, request, url_for
from markupsafe import Markup

from blueprints import assets
from blueprints.console.kit import names
from blueprints.console.kit.access import is_htmx
from services.base import clock
from services.base.actors import Permission
from services.base.formats import Formats
from services.desk import adjustments
from services.members.contact import show_phone
from services.program.settings import milliseconds
from services.program.terms import CATEGORY_NAMES


def register(app: Flask) -> None:
    formats = ("number", "signed", "points", "money", "day", "month", "time", "moment", "duration")
    app.jinja_env.filters |= {name: _formatter(name) for name in formats} | {
        "words": names.words,
        "name": names.name,
        "with_names": names.with_names,
        "phone": show_phone,
        "plain": names.plain,
        "totals": _totals,
        "transaction_name": names.transaction_name,
        "audit_subject": names.audit_subject,
        "action_name": names.action_name,
        "category": CATEGORY_NAMES.get,
        "span": lambda duration: Formats.duration(milliseconds(duration)),
        "prefixed": lambda text, prefix: prefix + text,
    }
    app.jinja_env.globals |= {
        "can": lambda name: g.actor.can(Permission[name]),
        "audit_changes": names.audit_changes,
        "icon": _icon,
        "is_htmx": is_htmx,
        "now": clock.now,
        "this_page": this_page,
        "awaiting_approval": adjustments.count_awaiting_approval,
    }


def _formatter(name: str) -> Callable[..., str]:
    return lambda *values: str(getattr(g.program.formats, name)(*values))


def _totals(amounts: Mapping[str, int]) -> str:
    """Side by side, as one currency is never added to another."""
    written = (g.program.formats.money(minor, code) for code, minor in sorted(amounts.items()))
    return " and ".join(written) or "nothing"


@cache
def _icon(name: str) -> Markup:
    svg = (assets.FOLDER / "vendor" / "tabler-icons" / f"{name}.svg").read_text()
    shapes = " ".join(re.findall(r"<path[^>]*>", svg))
    return Markup(f'<svg class="icon" viewBox="0 0 24 24" aria-hidden="true">{shapes}</svg>')


def this_page(endpoint: str | None = None, **changes: Any) -> str:
    """This address with some of its query changed, or its query on another address."""
    path = url_for(endpoint or request.endpoint or "", **(request.view_args or {}))
    query = {k: v for k, v in (request.args.to_dict() | changes).items() if v not in (None, "")}
    return f"{path}?{urlencode(query)}".removesuffix("?")
