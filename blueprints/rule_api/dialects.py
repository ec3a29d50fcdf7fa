"""What differs between the routes of redemption rules and those of earning rules."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flask import request

from blueprints.rule_api import earning_shapes, shapes
from models.base import Document
from models.program import Versioned
from services.base import clock
from services.program.current import Program
from services.rules.families import EARNING, REDEMPTION, AnyDraft, Family


@dataclass(frozen=True, eq=False)
class Dialect:
    word: str  # in its routes' names and its messages
    family: Family
    json_names: dict[str, str]
    read_draft: Callable[[Program, Document], AnyDraft]
    read_status: Callable[[Document], str | None]
    write_terms: Callable[[Program, Any], Document]

    def write_rule(self, program: Program, rule: Versioned, message: Document | None) -> Document:
        now = clock.now()
        version, holder = rule.version_at(now), rule.holder_at(now)
        return {
            "id": rule.id,
            "createdDateTime": rule.created_at,
            "lastUpdatedDateTime": version.updated_at,
            "lockedDateTime": rule.locked_at if holder else None,
            "lockedByUserId": holder and holder.id,
            "createdUserId": rule.created_by_id,
            "createdUserName": rule.created_by and rule.created_by.username,
            "lastModifiedUserId": version.author_id,
            **self.write_terms(program, version),
            "message": message,
        }


DIALECTS = _REDEMPTION, _EARNING = [
    Dialect(word, family, json.JSON_NAMES, json.read_draft, json.read_status, json.write_terms)
    for word, family, json in (
        ("Redemption", REDEMPTION, shapes),
        ("Earning", EARNING, earning_shapes),
    )
]


def of_request() -> Dialect:
    """By the path, as a request with the wrong method reaches no route."""
    return _EARNING if "EarningRule" in request.path else _REDEMPTION
