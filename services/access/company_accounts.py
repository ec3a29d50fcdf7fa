"""Which user someone is, once the company login has vouched for them.

Only the issuer and subject find a user. A name or an email can be changed or given to another.
"""

import itertools
import re
from dataclasses import dataclass

from sqlalchemy import select

from models.audit import Action
from models.base import db
from models.staff import NO_PASSWORD, NO_ROLE, User
from services.access import invitations, users
from services.base import audit, clock
from services.base.actors import SYSTEM, Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.program.current import lock_program

_LONGEST_NAME = 100


@dataclass(frozen=True)
class Identity:
    issuer: str
    subject: str
    name: str
    group_role: str


@transactional
def recognise(identity: Identity) -> User:
    """A newcomer is added, even with no role, so that an admin can give them one."""
    lock_program()  # so that two first sign-ins cannot take one name, or one identity
    if (user := _holder(identity)) is None:
        return _add(identity)
    _refresh(user := users.lock(user.id), identity)
    return user


@transactional
def connect(user_id: int, identity: Identity) -> User:
    """For a user who has just proved who they are here too. They keep their role."""
    lock_program()
    user, holder = users.lock(user_id), _holder(identity)
    if holder and holder is not user:
        _release(holder)
    user.issuer, user.subject = identity.issuer, identity.subject
    users.end_logins(user.id)
    after = {"company_login": _shown(identity.name)}
    audit.record(Actor.of(user), Action.USER_CHANGED, f"User {user.username}", after=after)
    _refresh(user, identity)
    return user


@transactional
def accept_invitation(token: str, identity: Identity) -> User:
    lock_program()
    return connect(invitations.use(token).id, identity)


def _holder(identity: Identity) -> User | None:
    query = select(User).filter_by(issuer=identity.issuer, subject=identity.subject)
    return db.session.scalar(query)


def _release(holder: User) -> None:
    """Someone who tried the company login before connecting it left an account with no past."""
    if holder.role != NO_ROLE or holder.signed_in_at or holder.disabled_at:
        raise Refusal(
            Reason.ALREADY_EXISTS,
            f"That company login belongs to the user {holder.username}. "
            "An admin can disconnect it there, under Staff.",
        )
    holder.issuer = holder.subject = holder.company_name = holder.group_role = None
    holder.follows_groups, holder.disabled_at = False, clock.now()
    after = {"company_login": False, "enabled": False}
    audit.record(SYSTEM, Action.USER_CHANGED, f"User {holder.username}", after=after)
    db.session.flush()


def _add(identity: Identity) -> User:
    wanted = re.sub(r"[\s:]+", ".", _shown(identity.name)) or "user"
    names = itertools.chain([wanted], (f"{wanted}-{number}" for number in itertools.count(2)))
    username = next(name for name in names if not users.named(name))
    # With two accounts, one person could approve their own changes. So an admin decides.
    follows_groups = not _may_be_known(wanted)
    user = User(
        username=username,
        username_key=username.casefold(),
        role=identity.group_role if follows_groups else NO_ROLE,
        password_hash=NO_PASSWORD,
        created_at=clock.now(),
        issuer=identity.issuer,
        subject=identity.subject,
        company_name=_shown(identity.name),
        group_role=identity.group_role,
        follows_groups=follows_groups,
    )
    db.session.add(user)
    db.session.flush()
    after = {"role": user.role, "company_login": user.company_name}
    audit.record(SYSTEM, Action.USER_ADDED, f"User {username}", after=after)
    return user


def _may_be_known(name: str) -> bool:
    namesakes = map(users.named, {name, name.partition("@")[0]})
    return any(each and each.has_access and not each.subject for each in namesakes)


def _refresh(user: User, identity: Identity) -> None:
    """The company's groups can unseat even the last admin. The command line can make another."""
    user.company_name, user.group_role = _shown(identity.name), identity.group_role
    if user.follows_groups and user.role != identity.group_role:
        audit.record(
            SYSTEM,
            Action.USER_CHANGED,
            f"User {user.username}",
            reason="Their company groups changed.",
            before={"role": user.role},
            after={"role": identity.group_role},
        )
        user.role = identity.group_role
        users.end_logins(user.id)


def _shown(name: str) -> str:
    return "".join(filter(str.isprintable, name)).strip()[:_LONGEST_NAME]
