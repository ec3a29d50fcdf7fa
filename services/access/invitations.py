"""One-time links, by which someone chooses how they sign in. Nobody else learns their password."""

from sqlalchemy import select

from models.audit import Action
from models.base import db
from models.staff import User
from services.access import passwords, policy, users
from services.base import audit, clock, tokens
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal

LIFE = 3 * clock.DAY


@transactional
def invite(username: str, role: str, actor: Actor) -> tuple[User, str]:
    """Returns the link's token too. Only its hash is kept."""
    user = users.add(username, role, None, actor)
    return user, renew(user.id, actor)


@transactional
def renew(user_id: int, actor: Actor) -> str:
    """Any earlier link stops working. A password that they have works until this one is used."""
    user, token = users.lock(user_id), tokens.new_secret()
    if not user.has_access:
        why = f"{user.username} is disabled or has no role. Change that first."
        raise Refusal(Reason.INVALID, why)
    user.invitation_hash, user.invitation_expires_at = tokens.digest(token), clock.now() + LIFE
    audit.record(actor, Action.USER_INVITED, f"User {user.username}")
    return token


def invited_by(token: str, *, lock: bool = False) -> User:
    query = select(User).filter_by(invitation_hash=tokens.digest(token))
    user = db.session.scalar(query.with_for_update(key_share=True) if lock else query)
    if user is None or not user.has_access or (user.invitation_expires_at or 0) <= clock.now():
        why = "That link has been used, or has run out. Sign in, or ask an admin for a new one."
        raise Refusal(Reason.NOT_FOUND, why)
    return user


def use(token: str) -> User:
    """Call it in the transaction that gives them a way to sign in."""
    user = invited_by(token, lock=True)
    user.invitation_hash = user.invitation_expires_at = None
    return user


def accept(token: str, password: str) -> User:
    return _accept(token, passwords.to_hash(password))  # slow, so before the transaction


@transactional
def _accept(token: str, password_hash: str) -> User:
    user = use(token)
    if policy.company_login_required():
        raise policy.use_company_login()
    users.store_password(user.id, password_hash, Actor.of(user))
    return user
