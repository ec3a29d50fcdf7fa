"""Hard limits on input, whichever way it comes in."""

import re
import unicodedata

from services.base.refusals import Reason, Refusal, invalid

MAX_JSON_BYTES = 64 * 1024
MAX_JSON_DEPTH = 20
MAX_IDENTIFIER = 255
MAX_NOTE = 2000
MAX_POINTS = 1_000_000_000
MAX_CATALOGUE_LINES = 100
MAX_FILE_BYTES = 200 * 1024 * 1024
# The largest whole number that every JSON reader keeps exactly.
MAX_ID = 2**53 - 1

SCIENTIFIC = re.compile(r"[+-]?\d([.,]\d+E[+-]?|E[+-])\d+", re.IGNORECASE)
# PostgreSQL cannot store a NUL, and UTF-8 cannot spell a lone surrogate.
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
# Blank, although Unicode counts them as letters or marks.
_FILLERS = re.compile("[\u034f\u115f\u1160\u2800\u3164\uffa0\ufe00-\ufe0f]")


def is_storable(text: str) -> bool:
    return not _UNSTORABLE.search(text)


def as_seen(text: str) -> str:
    """An identifier or a reference, without outer spaces or characters that cannot be seen."""
    if not (text.isascii() and text.isprintable()):
        text = _FILLERS.sub("", text)
        text = "".join(c for c in text if unicodedata.category(c) not in ("Cc", "Cf"))
    return text.strip()


def optional_text(value: str | None, field: str, limit: int = MAX_IDENTIFIER) -> str | None:
    """The text without outer spaces, or None if nothing is left."""
    text, name = (value or "").strip(), field.replace("_", " ")
    if len(text) > limit:
        why = f"The {name} has {len(text):,} characters; the limit is {limit:,}."
        raise invalid(field, why)
    if not is_storable(text):
        raise invalid(field, f"The {name} has a character that is not text, such as a NUL byte.")
    return text or None


def required_text(value: str | None, field: str, limit: int = MAX_IDENTIFIER) -> str:
    text = optional_text(value, field, limit)
    if text is None:
        raise Refusal(Reason.MISSING, f"Enter the {field.replace('_', ' ')}.", field)
    return text


def optional_identifier(value: str | None, field: str) -> str | None:
    """The identifier or reference as it looks, or None if there is nothing to see."""
    return as_seen(optional_text(value, field) or "") or None


def required_identifier(value: str | None, field: str) -> str:
    return required_text(optional_identifier(value, field), field)


def mangled(text: str, field: str) -> Refusal:
    return invalid(
        field,
        f"A spreadsheet turned the {field} into {text}, which may have lost digits. "
        "Format the column as text and enter it again.",
    )


def required_reason(value: str | None) -> str:
    return required_text(value, "reason", MAX_NOTE)
