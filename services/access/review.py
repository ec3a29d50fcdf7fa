"""Who and what has access, and when each last used it. It holds no secret."""

from collections.abc import Iterator

from models.partners import Partner
from models.staff import NO_ROLE, User
from services.access import logins, policy
from services.base import clock


def status(user: User) -> str:
    if user.disabled_at:
        return "disabled"
    if user.role == NO_ROLE:
        return "no_role"
    if user.password_hash or user.subject:
        return "active"
    return "invited" if has_open_link(user) else "needs_a_link"


def has_open_link(user: User) -> bool:
    return (user.invitation_expires_at or 0) > clock.now()


def ways_in(user: User) -> Iterator[str]:
    """What would let them in now."""
    if not user.has_access:
        return
    if user.subject:
        yield "company login"
    if user.password_hash and policy.allows_password(user):
        yield "password"
    if logins.has_live_api_password(user):
        yield "API password"
    if has_open_link(user):
        yield "one-time link"


def grants(partner: Partner) -> Iterator[str]:
    if partner.issuers:
        yield f"Rewards as {', '.join(partner.issuers)}"
    if partner.redeemers:
        yield f"Redeems as {', '.join(partner.redeemers)}"
    yield "Sees all history" if partner.all_history else "Sees its own history"
    if partner.manage_members:
        yield "Manages members"
