"""Filters and globals for templates. Numbers and times follow the program's locale and zone."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any
from urllib.parse import urlencode

from flask import Flask, g, request, url_for
from markupsafe import Markup

from blueprints import assets
from blueprints.console.kit.access import is_htmx
from models.base import Document
from models.ledger import TransactionType
from services.base import bounds, clock
from services.base.actors import Permission
from services.base.formats import Formats, in_words, name_of
from services.desk import adjustments
from services.members.contact import show_phone
from services.program.settings import milliseconds
from services.program.terms import CATEGORY_NAMES

_ENTRY_NAMES = {
    TransactionType.REWARD: "Reward",
    TransactionType.REDEEM: "Redemption",
    TransactionType.VOID: "Void",
    TransactionType.EXPIRY: "Expiry",
    TransactionType.WRITE_OFF: "Write-off",
    TransactionType.PURCHASE: "Purchase",
    TransactionType.RETURN: "Return",
    TransactionType.REPAYMENT: "Repayment",
    TransactionType.TRANSFER: "Transfer",
    TransactionType.EXTENSION: "Extension",
    TransactionType.OPENING_BALANCE: "Opening balance",
}


def register(app: Flask) -> None:
    formats = ("number", "signed", "points", "money", "day", "month", "time", "moment", "duration")
    app.jinja_env.filters |= {name: _formatter(name) for name in formats} | {
        "words": lambda name: in_words(name.replace(".", " ")).capitalize(),
        "name": name_of,
        "phone": show_phone,
        "totals": _totals,
        "plain": _plain,
        "entry_name": _ENTRY_NAMES.get,
        "category": CATEGORY_NAMES.get,
        "span": lambda duration: Formats.duration(milliseconds(duration)),
        "prefixed": lambda text, prefix: prefix + text,
    }
    app.jinja_env.globals |= {
        "can": lambda name: g.actor.can(Permission[name]),
        "audit_changes": _audit_changes,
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


def _plain(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "—", True: "yes", False: "no"}[value]
    if isinstance(value, int) and abs(value) <= bounds.MAX_POINTS:
        return str(g.program.formats.number(value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _audit_changes(before: Document | None, after: Document) -> Iterator[tuple[str, str, str]]:
    """Label, old value and new, going down into a section to the settings that differ."""
    for name, new in after.items():
        old = (before or {}).get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _audit_changes(old, dict.fromkeys(old) | new)
        elif isinstance(old, list) and isinstance(new, list):
            gone, come = [e for e in old if e not in new], [e for e in new if e not in old]
            yield in_words(name).capitalize(), _plain(gone or None), _plain(come or None)
        elif old != new:
            if name.endswith("status"):
                old, new = (each and in_words(str(each)).capitalize() for each in (old, new))
            yield in_words(name).capitalize(), _plain(old) if before else "", _plain(new)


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
