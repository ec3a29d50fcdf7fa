"""An earning rule as JSON, in and out: the program file's keys, in camelCase."""

from pydantic.alias_generators import to_camel

from blueprints.json_bodies import whole_number
from models.base import Document
from models.program import EarningRuleVersion
from services.base.refusals import Problems
from services.program.current import Program
from services.rules.earning_validation import KEYS, EarningDraft, unknown_key, validate

JSON_NAMES = {key: to_camel(key) for key in KEYS}

_WHOLE_NUMBERS = ("points", "max_points", "times")
# Written by the server, so that a rule can be sent back as it was read.
_IGNORED = {
    *("id", "createdDateTime", "lastUpdatedDateTime", "lockedDateTime", "lockedByUserId"),
    *("createdUserId", "createdUserName", "lastModifiedUserId", "message"),
}


def read_status(body: Document) -> str | None:
    return status if isinstance(status := body.get("status"), str) else None


def read_draft(program: Program, body: Document) -> EarningDraft:
    """An unknown field is refused, as a condition that is misspelt would pay everyone."""
    draft = {key: body[name] for key, name in JSON_NAMES.items() if body.get(name) is not None}
    for key in _WHOLE_NUMBERS:
        if (number := whole_number(draft.get(key))) is not None:
            draft[key] = number
    known = list(JSON_NAMES.values())
    problems = Problems(
        {name: unknown_key(name, known) for name in body if name not in (*known, *_IGNORED)}
    )
    if problems:
        with problems.caught():
            validate(program, draft)
        problems.refuse_if_any()
    return draft


def write_terms(_program: Program, version: EarningRuleVersion) -> Document:
    terms = {"every": "EVER" if "times" in version.terms else None} | version.terms
    return {name: terms.get(key) for key, name in JSON_NAMES.items()}
