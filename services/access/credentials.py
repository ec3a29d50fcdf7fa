"""Partners' accounts, secrets and access tokens."""

import hmac
import secrets
from collections.abc import Iterable, Sequence

from sqlalchemy import delete, select, update

from models.audit import Action
from models.base import Document, db
from models.partners import AccessToken, Partner
from services.access import throttle
from services.base import audit, bounds, clock, tokens
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.program.current import current_program

TOKEN_LIFE = clock.HOUR


def all_partners() -> Sequence[Partner]:
    return db.session.scalars(select(Partner).order_by(Partner.name)).all()


def get(partner: int | str, *, lock: bool = False) -> Partner:
    """By id or by name."""
    query = select(Partner).filter_by(**{"id" if isinstance(partner, int) else "name": partner})
    found = db.session.scalar(query.with_for_update() if lock else query)
    if found is None:
        raise Refusal(Reason.NOT_FOUND, f"There is no partner {partner}.")
    return found


@transactional
def add(
    name: str,
    issuers: Iterable[str],
    redeemers: Iterable[str],
    all_history: bool,
    actor: Actor,
    *,
    manage_members: bool = False,
) -> tuple[Partner, str]:
    """Returns the secret too. Only its hash is kept."""
    name = bounds.required_text(name, "name")
    if db.session.scalar(select(Partner.id).filter_by(name=name)):
        raise Refusal(Reason.ALREADY_EXISTS, f"There is already a partner named {name}.", "name")
    secret = tokens.new_secret()
    partner = Partner(
        name=name,
        client_id=f"pd_{secrets.token_hex(10)}",
        secret_hash=tokens.digest(secret),
        created_at=clock.now(),
    )
    _grant(partner, issuers, redeemers, all_history, manage_members)
    db.session.add(partner)
    db.session.flush()
    audit.record(actor, Action.PARTNER_ADDED, f"Partner {name}", after=_grants(partner))
    return partner, secret


@transactional
def change(partner_id: int, grants: Document, actor: Actor) -> None:
    """`grants` has any of `issuers`, `redeemers`, `all_history` and `manage_members`."""
    partner = get(partner_id, lock=True)
    before = _grants(partner)
    _grant(partner, **before | grants)
    subject = f"Partner {partner.name}"
    audit.record(actor, Action.PARTNER_CHANGED, subject, before=before, after=_grants(partner))


@transactional
def rotate_secret(partner_id: int, overlap: int, actor: Actor) -> str:
    """The old secret and its tokens work for `overlap`. A revoked partner is let back in."""
    partner, secret, now = get(partner_id, lock=True), tokens.new_secret(), clock.now()
    overlap = 0 if partner.revoked_at else overlap
    _retire_secret(partner, overlap, now)
    partner.secret_hash, partner.revoked_at = tokens.digest(secret), None
    subject, after = f"Partner {partner.name}", {"overlap_hours": overlap // clock.HOUR}
    audit.record(actor, Action.PARTNER_SECRET_ROTATED, subject, after=after)
    return secret


@transactional
def revoke(partner_id: int, actor: Actor) -> None:
    partner = get(partner_id, lock=True)
    _retire_secret(partner, 0, clock.now())
    if partner.revoked_at is None:
        partner.revoked_at = clock.now()
        audit.record(actor, Action.PARTNER_REVOKED, f"Partner {partner.name}")


def grant_token(client_id: str, secret: str, address: str) -> tuple[str, int]:
    """Returns the token and how long it lasts, which is never longer than its secret does."""
    # No limit on the id alone: the secret cannot be guessed, and anyone could then stop the tills.
    with throttle.guard("partner", client_id, address, limit_name=False):
        token, life, last_used_at = _grant_token(client_id, secret)
    if clock.now() - last_used_at >= clock.MINUTE:
        _note_use(client_id)
    return token, life


@transactional
def _grant_token(client_id: str, secret: str) -> tuple[str, int, int]:
    # Shared with other grants, but not with a rotation, which must see this token to end it.
    query = select(Partner).filter_by(client_id=client_id).with_for_update(read=True)
    partner = db.session.scalar(query) if bounds.is_storable(client_id) else None
    now = clock.now()
    life = _token_life(partner, tokens.digest(secret), now) if partner else 0
    if partner is None or partner.revoked_at or not life:
        raise Refusal(Reason.UNAUTHENTICATED, "The client id or secret is wrong.")
    token = tokens.new_secret()
    db.session.add(
        AccessToken(token_hash=tokens.digest(token), partner_id=partner.id, expires_at=now + life)
    )
    return token, life, partner.last_used_at or 0


def _token_life(partner: Partner, presented: str, now: int) -> int:
    ends = partner.old_secrets_at(now) | {partner.secret_hash: now + TOKEN_LIFE}
    until = next((ends[each] for each in ends if hmac.compare_digest(each, presented)), now)
    return min(until - now, TOKEN_LIFE)


@transactional
def _note_use(client_id: str) -> None:
    """Apart from the grant, as two that held the shared lock would deadlock on this write."""
    db.session.execute(
        update(Partner).filter_by(client_id=client_id).values(last_used_at=clock.now())
    )


def _retire_secret(partner: Partner, overlap: int, now: int) -> None:
    partner.retire_secret(partner.secret_hash, now, overlap)
    if overlap < TOKEN_LIFE:  # else they run out in time by themselves
        db.session.execute(delete(AccessToken).filter_by(partner_id=partner.id))


def _grant(
    partner: Partner,
    issuers: Iterable[str],
    redeemers: Iterable[str],
    all_history: bool,
    manage_members: bool,
) -> None:
    settings = current_program().settings
    for field, wanted, known in (
        ("issuers", sorted(set(issuers)), [each.id for each in settings.issuers]),
        ("redeemers", sorted(set(redeemers)), [each.id for each in settings.redeemers]),
    ):
        held = getattr(partner, field) or []  # these may since have been retired
        if unknown := [each for each in wanted if each not in known + held]:
            has = ", ".join(known) or "none"
            raise invalid(field, f"{unknown[0]} is not among the program's {field}: {has}.")
        setattr(partner, field, wanted)
    partner.all_history, partner.manage_members = all_history, manage_members


def _grants(partner: Partner) -> Document:
    names = ("issuers", "redeemers", "all_history", "manage_members")
    return {name: getattr(partner, name) for name in names}
