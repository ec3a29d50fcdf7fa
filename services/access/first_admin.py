"""The one-time link by which the first admin comes into an instance that has none."""

from sqlalchemy import func, select

from models.audit import Action, AuditRow
from models.base import db
from models.operations import Counter
from models.staff import Role, User
from services.access import invitations, throttle, users
from services.base import clock, tokens
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.program.current import lock_program

_LINK = Actor("first admin link", Role.ADMIN)


def is_needed() -> bool:
    """An admin who is disabled, or only invited, counts: the command line lets them back in."""
    return db.session.scalar(select(User.id).filter_by(role=Role.ADMIN).limit(1)) is None


@transactional
def new_token() -> str:
    """Earlier ones go on working, as each node prints its own.

    Its hash is kept among the counters, so it is pruned, is in no backup, and leaves the instance
    empty enough to restore into.
    """
    token = tokens.new_secret()
    throttle.count(_key(token), 1, invitations.LIFE)
    return token


def require_live(token: str) -> None:
    if not is_needed():
        raise Refusal(Reason.NOT_FOUND, "This instance already has an admin. Sign in.")
    if (
        db.session.scalar(select(Counter.resets_at).filter_by(key=_key(token))) or 0
    ) <= clock.now():
        why = "That link is not whole, or has run out. Restart the server for a new one."
        raise Refusal(Reason.NOT_FOUND, why)


@transactional
def create(token: str, username: str, password: str) -> User:
    lock_program()  # of two who come at once, the second finds the first
    require_live(token)
    return users.add(username, Role.ADMIN, password, _LINK)


def _key(token: str) -> str:
    """Any change to the staff ends every link for good, even if its admin is later demoted."""
    about_staff = AuditRow.action.in_((Action.USER_ADDED, Action.USER_CHANGED))
    last_change = db.session.scalar(select(func.max(AuditRow.id)).where(about_staff))
    return tokens.digest(f"first admin {last_change} {token}")
