"""What the console calls the codes that the database, the files and the APIs use."""

import re
from collections.abc import Iterator
from typing import Any

from flask import g

from models.audit import Action, AuditRow
from models.base import Document
from models.ledger import Transaction, TransactionType
from models.staff import Role
from services.base import bounds
from services.base.formats import in_words
from services.ledger.vouchers import is_exchange

_CODE_IN_TEXT = re.compile(r"(?<![\w-])[A-Z][A-Z0-9_]+(?![\w-])")
# Audited fields whose values are Pointdesk's own codes, not the program's.
_IN_WORDS = ("status", "role", "category", "kind", "basis", "period", "logic", "shortfall", "every")
_LABELS = {"csr": "CSR", "reward_id": "Reason", "target": "Concerning"}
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
    TransactionType.MERGE: "Merge",
    TransactionType.OPENING_BALANCE: "Opening balance",
}


def words(code: str) -> str:
    """`member.note_added` as "Member note added"."""
    return "CSR" if code == Role.CSR else in_words(code.replace(".", " ")).capitalize()


def name(code: str | None) -> str | None:
    """Of a business unit, an issuer or a redeemer."""
    return code and str(g.program.name_of(code))


def with_names(text: str | None) -> str:
    """For a sentence of ours that was stored, or worded for a partner, with the program's codes."""
    return _CODE_IN_TEXT.sub(lambda found: g.program.names.get(found[0], found[0]), text or "")


def transaction_name(transaction: Transaction) -> str:
    if is_exchange(transaction):
        return "Voucher"
    is_deduction = transaction.type == TransactionType.REWARD and transaction.points <= 0
    return "Deduction" if is_deduction else _ENTRY_NAMES[TransactionType(transaction.type)]


def action_name(row: AuditRow) -> str:
    is_deduction = row.action == Action.REWARD_ISSUED and (row.after or {}).get("points", 0) < 0
    return "Points deducted" if is_deduction else words(row.action)


def audit_subject(row: AuditRow) -> str:
    names_sections = row.action == Action.PROGRAM_CHANGED
    return words(row.subject or "") if names_sections else with_names(row.subject)


def audit_changes(
    before: Document | None, after: Document, within: str = ""
) -> Iterator[tuple[str, str, str]]:
    """Label, old value and new, going down into a section to the settings that differ."""
    for key, value in after.items():
        old, new, label = (before or {}).get(key), value, within + _label(key)
        if isinstance(old, list) and isinstance(new, list):
            if all(isinstance(each, dict) and _identity(each) for each in old + new):
                old, new = ({_identity(each): each for each in side} for side in (old, new))
            else:
                old, new = [e for e in old if e not in new], [e for e in new if e not in old]
        if isinstance(old, dict) and isinstance(new, dict):
            yield from audit_changes(old, dict.fromkeys(old) | new, f"{label} · ")
        elif old != new:
            yield label, plain(old, key) if before is not None else "", plain(new, key)


def _identity(entry: Document) -> Any:
    return entry.get("id") or entry.get("name")


def _label(key: str) -> str:
    return _LABELS.get(key) or g.program.names.get(key) or words(key)


def plain(value: object, key: str = "") -> str:
    match value:
        case None | []:
            return "—"
        case bool():
            return "yes" if value else "no"
        case int() if abs(value) <= bounds.MAX_POINTS:
            return str(g.program.formats.number(value))
        case list():
            return ", ".join(_nested(key, each) for each in value)
        case dict():
            return "; ".join(f"{_label(k)}: {_nested(k, each)}" for k, each in value.items())
        case str() if key.endswith(_IN_WORDS):
            return words(value)
        case str():
            return str(g.program.names.get(value, value))
    return str(value)


def _nested(key: str, value: object) -> str:
    return f"({plain(value, key)})" if isinstance(value, dict) else plain(value, key)
