"""Staff accounts. Any change to what a user may do ends their logins."""

import re
from collections.abc import Sequence

from sqlalchemy import delete, select

from models.audit import Action
from models.base import Document, db
from models.staff import NO_PASSWORD, NO_ROLE, Login, Role, User
from services.access import passwords, policy
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Problems, Reason, Refusal, invalid
from services.program.current import lock_program

FROM_GROUPS = "groups"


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


def add(username: str, role: str, password: str | None, actor: Actor) -> User:
    """With no password, they need an invitation."""
    problems = Problems()
    with problems.caught():
        username = bounds.required_text(username, "username")
        # A colon would break the rule API's `username:password`.
        if re.search(r"[\s:]", username) or not username.isprintable():
            raise invalid("username", "A username has no spaces or colons.")
    with problems.caught():
        _require_role(role)
    with problems.caught():  # slow, so before the transaction
        password_hash = NO_PASSWORD if password is None else passwords.to_hash(password)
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
    policy.note_new_password(user, actor)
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
    connected: bool | None = None,
) -> None:
    """`role` may be FROM_GROUPS. `connected` can only take their company login away."""
    lock_program()  # so that two admins cannot each remove the other
    had_admin, user = has_admin(), lock(user_id)
    before = _audited(user)
    if role == FROM_GROUPS:
        if not user.subject:
            raise invalid("role", f"{user.username} has no company login, and so no groups.")
        user.role, user.follows_groups = user.group_role or NO_ROLE, True
    elif role is not None:
        user.role, user.follows_groups = _require_role(role), False
    if connected is False:
        _disconnect(user)
    if enabled is not None:
        user.disabled_at = None if enabled else user.disabled_at or clock.now()
    if totp_required is not None:
        user.totp_required = totp_required
    if (after := _audited(user)) == before:
        return
    if actor.user_id is not None and had_admin and not has_admin():
        raise Refusal(Reason.FORBIDDEN, "This is the last admin. Make another one first.")
    if not user.has_access:
        user.invitation_hash = user.invitation_expires_at = None
    end_logins(user_id)
    audit.record(actor, Action.USER_CHANGED, f"User {user.username}", before=before, after=after)


def has_admin() -> bool:
    """One who can sign in, which one who is only invited cannot."""
    admins = db.session.scalars(select(User).filter_by(role=Role.ADMIN, disabled_at=None)).all()
    return any(
        each.subject or (each.password_hash and policy.allows_password(each)) for each in admins
    )


def _disconnect(user: User) -> None:
    """What the company login gave goes with it."""
    if user.subject:
        user.role = NO_ROLE if user.follows_groups else user.role
        user.issuer = user.subject = user.company_name = user.group_role = None
        user.follows_groups, user.api_password_hash = False, None


def set_password(user_id: int, password: str, actor: Actor) -> None:
    store_password(user_id, passwords.to_hash(password), actor)


@transactional
def store_password(user_id: int, password_hash: str, actor: Actor) -> None:
    """Also revokes the API password, which whoever knew the old password could have made."""
    user = lock(user_id)
    user.password_hash, user.api_password_hash = password_hash, None
    user.invitation_hash = user.invitation_expires_at = None
    policy.note_new_password(user, actor)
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
        "role_from_groups": user.follows_groups,
        "company_login": user.subject is not None,
        "enabled": user.disabled_at is None,
        "second_factor_required": user.totp_required,
    }
