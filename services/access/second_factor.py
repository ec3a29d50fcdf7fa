"""Time-based one-time codes, and recovery codes for a lost phone."""

import hmac
import re
import secrets

import pyotp

from models.audit import Action
from models.staff import User
from services.access import throttle, users
from services.base import audit, clock, tokens
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid

_STEP = 30 * clock.SECOND
_RECOVERY_CODES = 8


def new_secret() -> str:
    return pyotp.random_base32()


def setup_uri(secret: str, username: str, program_name: str) -> str:
    return pyotp.TOTP(secret).provisioning_uri(username, issuer_name=program_name)


@transactional
def enable(actor: Actor, secret: str, code: str) -> list[str]:
    """Returns the recovery codes. The user's logins end, as none of them passed this factor."""
    assert actor.user_id is not None
    user = users.lock(actor.user_id)
    if user.totp_secret:
        raise Refusal(Reason.INVALID, "You already have a second factor.")
    if (step := _matching_step(secret, _plain(code), 0)) is None:
        raise invalid("code", "That code is wrong. Enter the one that the app shows now.")
    codes = ["-".join(secrets.token_hex(2) for _ in range(5)) for _ in range(_RECOVERY_CODES)]
    user.totp_secret, user.totp_last_step, user.api_password_hash = secret, step, None
    user.recovery_code_hashes = [tokens.digest(_plain(each)) for each in codes]
    _record(user, actor, enabled=True)
    return codes


@transactional
def remove(user_id: int, actor: Actor) -> None:
    """If one is required, the user sets up another at their next sign-in."""
    user = users.lock(user_id)
    user.totp_secret, user.totp_last_step, user.recovery_code_hashes = None, None, []
    _record(user, actor, enabled=False)


def check(user: User, code: str, address: str) -> None:
    with throttle.guard("staff", user.username_key, address):
        _spend(user.id, _plain(code))


@transactional
def _spend(user_id: int, code: str) -> None:
    user = users.lock(user_id)
    step = user.totp_secret and _matching_step(user.totp_secret, code, user.totp_last_step or 0)
    if step:
        user.totp_last_step = int(step)
    elif (used := tokens.digest(code)) in user.recovery_code_hashes:
        user.recovery_code_hashes = [each for each in user.recovery_code_hashes if each != used]
    else:
        raise Refusal(Reason.UNAUTHENTICATED, "That code is wrong, or has been used.", "code")


def _matching_step(secret: str, code: str, last_used: int) -> int | None:
    current = clock.now() // _STEP
    for step in (current - 1, current, current + 1):  # allows for a phone whose clock is off
        if step > last_used and hmac.compare_digest(pyotp.HOTP(secret).at(step), code):
            return step
    return None


def _plain(code: str) -> str:
    return re.sub(r"[^0-9a-z]", "", code.lower())


def _record(user: User, actor: Actor, *, enabled: bool) -> None:
    users.end_logins(user.id)
    after = {"second_factor": enabled}
    audit.record(actor, Action.USER_SECOND_FACTOR_CHANGED, f"User {user.username}", after=after)
