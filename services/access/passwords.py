"""Password hashing."""

from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from services.base import bounds, tokens
from services.base.refusals import invalid

SHORTEST = 12
_LONGEST = 1000

# OWASP's Argon2id minimum. More memory, times a worker's threads, would let sign-ins exhaust it.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


def to_hash(password: str, field: str = "password") -> str:
    if len(password) < SHORTEST:
        raise invalid(field, f"A password needs at least {SHORTEST} characters.")
    if len(password) > _LONGEST or not bounds.is_storable(password):
        raise invalid(field, f"A password is at most {_LONGEST:,} characters, all of them text.")
    return _HASHER.hash(password)


def matches(stored: str | None, password: str) -> bool:
    """Takes as long for a user who does not exist."""
    try:
        return _HASHER.verify(stored or _decoy(), password.encode(errors="surrogatepass"))
    except VerificationError:
        return False


@cache
def _decoy() -> str:
    return _HASHER.hash(tokens.new_secret())
