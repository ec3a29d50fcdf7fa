"""Signing in, staying signed in, and signing out."""

import contextlib
import hmac
from dataclasses import dataclass

from sqlalchemy import delete, select, update
from sqlalchemy.orm import joinedload

from models.audit import Action
from models.base import db
from models.staff import Login, User
from services.access import passwords, policy, throttle, users
from services.base import audit, clock, tokens
from services.base.actors import Actor
from services.base.database import faults
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal

# The company does not tell us when someone leaves, so what it vouched for must run out.
_COMPANY_LOGIN_LIFE = 12 * clock.HOUR
_COMPANY_API_PASSWORD_LIFE = 30 * clock.DAY
_WRONG = "The username or password is wrong."


@dataclass(frozen=True)
class Live:
    token: str
    user: User
    company_signed_in_at: int | None


def check_password(username: str, password: str, address: str) -> User:
    with throttle.guard("staff", username.strip().casefold(), address):
        user = users.named(username)
        if not (_has_password(user, password) and user and user.has_access):
            raise Refusal(Reason.UNAUTHENTICATED, _WRONG)
    return user


def check_sign_in(username: str, password: str, address: str) -> User:
    """While the company login is required, the answer does not tell whether a guess was right."""
    with throttle.guard("staff", username.strip().casefold(), address):
        user = users.named(username)
        is_right = _has_password(user, password)
        if user and user.has_access and policy.allows_password(user) and is_right:
            return user
        if policy.company_login_required():
            raise policy.use_company_login()
        raise Refusal(Reason.UNAUTHENTICATED, _WRONG)


def check_api_password(username: str, password: str, address: str) -> User:
    """Where signing in takes more than a password, only the personal API password works."""
    with throttle.guard("staff", username.strip().casefold(), address):
        user = users.named(username)
        if user is None or not user.has_access:
            user = None
        elif hmac.compare_digest(user.api_password_hash or "", tokens.digest(password)):
            if not has_live_api_password(user):
                why = "This API password has lapsed. Sign in to the console to renew it."
                raise Refusal(Reason.UNAUTHENTICATED, why)
            return _used_api(user)
        elif user.totp_secret or user.totp_required or policy.company_login_required():
            user = None
        if _has_password(user, password) and user:
            return _used_api(user)
        raise Refusal(Reason.UNAUTHENTICATED, _WRONG)


def has_live_api_password(user: User) -> bool:
    lapsed = user.subject and (user.signed_in_at or 0) + _COMPANY_API_PASSWORD_LIFE <= clock.now()
    return bool(user.api_password_hash and not lapsed)


def stamp_of(user: User) -> str:
    """Changes with how they sign in, so a sign-in that is half done cannot outlive that."""
    return tokens.digest(f"{user.password_hash} {user.issuer} {user.subject}")[:16]


@transactional
def start(user_id: int, stamp: str, *, by_company: bool) -> Live:
    user = users.lock(user_id)
    if stamp_of(user) != stamp or not user.has_access:
        raise Refusal(Reason.UNAUTHENTICATED, _WRONG)
    if not (by_company or policy.allows_password(user)):
        raise policy.use_company_login()
    user.signed_in_at = user.last_seen_at = now = clock.now()
    subject = "With the company login" if by_company else None
    audit.record(Actor.of(user), Action.USER_SIGNED_IN, subject)
    return _open(user, now if by_company else None)


@transactional
def replace(ended: Live) -> Live:
    """For a user whose own change has just ended all of their logins."""
    return _open(ended.user, ended.company_signed_in_at)


def resume(token: str, idle_timeout: int, *, is_activity: bool) -> Live | None:
    query = select(Login).filter_by(token_hash=tokens.digest(token)).options(joinedload(Login.user))
    login, now = db.session.scalar(query), clock.now()
    if login is None or login.last_seen_at + idle_timeout <= now or not login.user.has_access:
        return None
    if (login.company_signed_in_at or now) + _COMPANY_LOGIN_LIFE <= now:
        return None
    live = Live(token, login.user, login.company_signed_in_at)
    if is_activity and now - login.last_seen_at > idle_timeout // 30:  # spares most pages a write
        _touch(login.token_hash, login.user_id)
    return live


@transactional
def end(token: str, actor: Actor) -> None:
    db.session.execute(delete(Login).filter_by(token_hash=tokens.digest(token)))
    audit.record(actor, Action.USER_SIGNED_OUT)


@transactional
def new_api_password(actor: Actor) -> str:
    assert actor.user_id is not None
    password = tokens.new_secret()
    users.lock(actor.user_id).api_password_hash = tokens.digest(password)
    audit.record(actor, Action.USER_API_PASSWORD_CHANGED, f"User {actor.name}")
    return password


def _open(user: User, company_signed_in_at: int | None) -> Live:
    token = tokens.new_secret()
    db.session.add(
        Login(
            token_hash=tokens.digest(token),
            user_id=user.id,
            last_seen_at=clock.now(),
            company_signed_in_at=company_signed_in_at,
        )
    )
    return Live(token, user, company_signed_in_at)


@transactional
def _touch(token_hash: str, user_id: int) -> None:
    seen = {"last_seen_at": clock.now()}
    db.session.execute(update(User).filter_by(id=user_id).values(seen))
    db.session.execute(update(Login).filter_by(token_hash=token_hash).values(seen))


def _used_api(user: User) -> User:
    if clock.now() - (user.api_used_at or 0) >= clock.MINUTE:
        noted = update(User).filter_by(id=user.id).values(api_used_at=clock.now())
        with contextlib.suppress(*faults.OUTAGES):  # a database that takes no writes still reads
            transactional(db.session.execute)(noted)
    return user


def _has_password(user: User | None, password: str) -> bool:
    return passwords.matches(user.password_hash if user else None, password)
