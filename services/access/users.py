"""Staff accounts. Any change to what a user may do ends their logins."""

import re
from collections.abc import Sequence

from sqlalchemy import delete, select

from models.audit import Action
from models.base import Document, db
from models.staff import Login, Role, User
from services.access import passwords
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Problems, Reason, Refusal, invalid
from services.program.current import lock_program


def all_users() -> Sequence[User]:
    return db.session.scalars(select(User).order_by(User.username_key)).all()


def named(username: str) -> User | None:
    if not bounds.is_storable(username):
        return None
    return db.session.scalar(select(User).filter_by(username_key=username.strip().casefold()))


def get(user: int | str) -> User:
    """By id or by name."""
    found = db.session.get(User, user) if isinstance(user, int) else named(user)
    if found is None:
        raise Refusal(Reason.NOT_FOUND, f"There is no user {user}.")
    return found


def lock(user_id: int) -> User:
    db.session.flush()
    return db.session.get_one(
        User, user_id, with_for_update={"key_share": True}, populate_existing=True
    )


def add(username: str, role: str, password: str, actor: Actor) -> User:
    problems = Problems()
    with problems.caught():
        username = bounds.required_text(username, "username")
        # A colon would break the rule API's `username:password`.
        if re.search(r"[\s:]", username) or not username.isprintable():
            raise invalid("username", "A username has no spaces or colons.")
    with problems.caught():
        _require_role(role)
    with problems.caught():
        password_hash = passwords.to_hash(password)  # slow, so before the transaction
    problems.refuse_if_any()
    return _store(username, role, password_hash, actor)


@transactional
def _store(username: str, role: str, password_hash: str, actor: Actor) -> User:
    if named(username):
        raise Refusal(Reason.ALREADY_EXISTS, f"There is already a user {username}.", "username")
    user = User(
        username=username,
        username_key=username.casefold(),
        role=role,
        password_hash=password_hash,
        created_at=clock.now(),
    )
    db.session.add(user)
    db.session.flush()
    audit.record(actor, Action.USER_ADDED, f"User {username}", after={"role": role})
    return user


@transactional
def change(
    user_id: int,
    actor: Actor,
    *,
    role: str | None = None,
    enabled: bool | None = None,
    totp_required: bool | None = None,
) -> None:
    lock_program()  # so that two admins cannot each remove the other
    user = lock(user_id)
    before = _audited(user)
    if role is not None:
        user.role = _require_role(role)
    if enabled is not None:
        user.disabled_at = None if enabled else user.disabled_at or clock.now()
    if totp_required is not None:
        user.totp_required = totp_required
    if (after := _audited(user)) == before:
        return
    admins = select(User.id).filter_by(role=Role.ADMIN, disabled_at=None)
    if actor.user_id is not None and db.session.scalar(admins) is None:
        raise Refusal(Reason.FORBIDDEN, "This is the last admin. Make another one first.")
    end_logins(user_id)
    audit.record(actor, Action.USER_CHANGED, f"User {user.username}", before=before, after=after)


def set_password(user_id: int, password: str, actor: Actor) -> None:
    """Also revokes the API password, which whoever knew the old password could have made."""
    _store_password(user_id, passwords.to_hash(password), actor)


@transactional
def _store_password(user_id: int, password_hash: str, actor: Actor) -> None:
    user = lock(user_id)
    user.password_hash, user.api_password_hash = password_hash, None
    end_logins(user_id)
    audit.record(actor, Action.USER_PASSWORD_CHANGED, f"User {user.username}")


def end_logins(user_id: int) -> None:
    db.session.execute(delete(Login).filter_by(user_id=user_id))


def _require_role(role: str) -> str:
    if role not in list(Role):
        raise invalid("role", f"Choose one of {', '.join(Role)}.")
    return role


def _audited(user: User) -> Document:
    return {
        "role": user.role,
        "enabled": user.disabled_at is None,
        "second_factor_required": user.totp_required,
    }
