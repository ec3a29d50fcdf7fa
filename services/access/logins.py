"""Signing in, staying signed in, and signing out."""

import hmac

from sqlalchemy import delete, select, update
from sqlalchemy.orm import joinedload

from models.audit import Action
from models.base import db
from models.staff import Login, User
from services.access import passwords, throttle, users
from services.base import audit, clock, tokens
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal

_WRONG = "The username or password is wrong."


def check_password(username: str, password: str, address: str) -> User:
    with throttle.guard("staff", username.strip().casefold(), address):
        user = users.named(username)
        if not _has_password(user, password) or not _is_enabled(user):
            raise Refusal(Reason.UNAUTHENTICATED, _WRONG)
    assert user is not None
    return user


def check_api_password(username: str, password: str, address: str) -> User:
    """A user who has or needs a second factor must use their personal API password."""
    with throttle.guard("staff", username.strip().casefold(), address):
        user = users.named(username)
        if user and _is_enabled(user):
            if hmac.compare_digest(user.api_password_hash or "", tokens.digest(password)):
                return user
            if user.totp_secret or user.totp_required:
                user = None
        if _has_password(user, password) and user and _is_enabled(user):
            return user
        raise Refusal(Reason.UNAUTHENTICATED, _WRONG)


def password_stamp(user: User) -> str:
    """Changes with the password, so a sign-in that is half done cannot outlive it."""
    return tokens.digest(user.password_hash)[:16]


@transactional
def start(user_id: int, stamp: str) -> str:
    user = users.lock(user_id)
    if password_stamp(user) != stamp or user.disabled_at:
        raise Refusal(Reason.UNAUTHENTICATED, _WRONG)
    token = tokens.new_secret()
    db.session.add(
        Login(token_hash=tokens.digest(token), user_id=user_id, last_seen_at=clock.now())
    )
    audit.record(Actor.of(user), Action.USER_SIGNED_IN)
    return token


def resume(token: str, idle_timeout: int, *, is_activity: bool) -> User | None:
    query = select(Login).filter_by(token_hash=tokens.digest(token)).options(joinedload(Login.user))
    login, now = db.session.scalar(query), clock.now()
    if login is None or login.last_seen_at + idle_timeout <= now or login.user.disabled_at:
        return None
    if is_activity and now - login.last_seen_at > idle_timeout // 30:  # spares most pages a write
        _touch(login.token_hash)
    return login.user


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


@transactional
def _touch(token_hash: str) -> None:
    db.session.execute(
        update(Login).filter_by(token_hash=token_hash).values(last_seen_at=clock.now())
    )


def _has_password(user: User | None, password: str) -> bool:
    return passwords.matches(user.password_hash if user else None, password)


def _is_enabled(user: User | None) -> bool:
    return user is not None and user.disabled_at is None
