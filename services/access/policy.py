"""Whether staff must use the company login, and who may still use a password."""

from sqlalchemy import delete, select, update

from models.audit import Action
from models.base import db
from models.staff import Login, Role, SignInPolicy, User
from services.base import audit, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.program.current import lock_program

WAY_BACK_IN = clock.HOUR


def company_login_required() -> bool:
    return bool(db.session.scalar(select(SignInPolicy.company_login_required)))


@transactional
def require_company_login(required: bool, actor: Actor, *, is_proven: bool) -> None:
    """`is_proven` says that the actor came in by it, and so will not be locked out."""
    lock_program()
    if required == company_login_required():
        return
    if required and not is_proven:
        why = "Sign in with the company login first, to be sure that it works for you."
        raise Refusal(Reason.FORBIDDEN, why)
    db.session.merge(SignInPolicy(id=1, company_login_required=required))
    db.session.execute(update(User).values(password_allowed_until=None))
    if required:
        db.session.execute(delete(Login).filter_by(company_signed_in_at=None))
    audit.record(actor, Action.SIGN_IN_CHANGED, after={"company_login_required": required})


def allows_password(user: User) -> bool:
    if user.role == Role.ADMIN and (user.password_allowed_until or 0) > clock.now():
        return True
    return not company_login_required()


def note_new_password(user: User, actor: Actor) -> None:
    """One that the command line gives an admin works for a time, whatever is required."""
    if actor.user_id is None and user.role == Role.ADMIN and company_login_required():
        user.password_allowed_until = clock.now() + WAY_BACK_IN


def use_company_login() -> Refusal:
    return Refusal(Reason.UNAUTHENTICATED, "Passwords are off. Use the company login.")
