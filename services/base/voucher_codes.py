"""A voucher's code: sixteen random characters, in fours, none of which looks like another."""

import re
import secrets
import unicodedata

_ALPHABET = "23456789ABCDEFGHJKMNPQRSTVWXYZ"  # sixteen of these are 78 bits
_LENGTH, _GROUP = 16, 4
_PLAIN = re.compile(f"[{_ALPHABET}]{{{_LENGTH}}}")
_IGNORED = ("Pd", "Zs", "Cf", "Cc")  # hyphens and dashes, spaces, and what cannot be seen


def new() -> str:
    return _grouped("".join(secrets.choice(_ALPHABET) for _ in range(_LENGTH)))


def read(typed: str) -> str | None:
    """As it is stored, or None if it cannot be a code."""
    plain = "".join(each for each in typed if unicodedata.category(each) not in _IGNORED).upper()
    return _grouped(plain) if _PLAIN.fullmatch(plain) else None


def ending(code: str) -> str:
    """Enough to tell a member's vouchers apart, and far too little to use one."""
    return code[-_GROUP:]


def _grouped(plain: str) -> str:
    return "-".join(plain[start : start + _GROUP] for start in range(0, _LENGTH, _GROUP))
