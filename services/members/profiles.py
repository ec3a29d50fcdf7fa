"""Enrolling members, and changing who they are and how their account stands."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from sqlalchemy import select

from models.audit import Action
from models.base import Document, db
from models.members import NO_TIER, AccountStatus, Member
from services.base import bounds, clock, tokens
from services.base.actors import Actor, Permission
from services.base.database.transactions import transactional
from services.base.formats import in_words
from services.base.refusals import Problems, Reason, Refusal, invalid
from services.events import activity
from services.members import card_numbers, cards, contact, lookup, search_terms
from services.program.current import Program, current_program


@dataclass(frozen=True, slots=True)
class Profile:
    first_name: str | None = None
    last_name: str | None = None
    email: str | None = None
    phone: str | None = None
    external_id: str | None = None
    tier: str | None = None
    email_book: str | None = None  # as contact.read_email_book takes it

    @classmethod
    def of(cls, member: Member) -> "Profile":
        stored = cls(**{each.name: getattr(member, each.name) for each in fields(cls)})
        return replace(stored, email_book=contact.write_email_book(member.email_book, "\n") or None)


def clean(program: Program, profile: Profile, stored_tier: str | None = None) -> dict[str, Any]:
    """The profile as a member's columns. Refuses with every bad field at once."""
    columns: dict[str, Any] = {}
    problems = Problems()
    for name in ("first_name", "last_name"):
        with problems.caught():
            columns[name] = contact.clean_name(getattr(profile, name), name)
    with problems.caught():
        columns["external_id"] = bounds.optional_identifier(profile.external_id, "external_id")
    with problems.caught():
        columns["email"] = email = contact.clean_email(profile.email)
        columns["email_key"] = email and email.lower()
    with problems.caught():
        columns["phone"] = contact.clean_phone(program, profile.phone)
    with problems.caught():
        columns["email_book"] = contact.read_email_book(profile.email_book or "")
    columns["tier"] = tier = profile.tier or NO_TIER
    if tier not in program.tiers and tier != stored_tier:
        problems["tier"] = f"{tier} is not a tier. Use one of {', '.join(program.tiers)}."
    problems.refuse_if_any()
    return columns


def taken(field: str, value: str) -> Refusal:
    return Refusal(
        Reason.ALREADY_EXISTS, f"Another member has the {in_words(field)} {value}.", field
    )


@transactional
def enrol(profile: Profile, actor: Actor, card: str | None = None) -> Member:
    """A ghost's card registers that ghost, who keeps the points."""
    columns = clean(current_program(), profile)
    card = card_numbers.clean(card, "card")
    holders = card_numbers.claim(card) if card else []
    member = lookup.lock(holders[0].member_id) if holders else None
    if card and member:
        is_ghost = member.status == AccountStatus.UNREGISTERED and not member.erased_at
        if not is_ghost or [each.card for each in holders] != [member.loyalty_id]:
            raise taken("card", card)
    _refuse_if_taken(columns, member)

    if member:
        given = {name: value for name, value in columns.items() if value and value != NO_TIER}
        _assign(member, given | {"status": AccountStatus.ACTIVE})
    else:
        member = Member(
            account_id=tokens.new_id(),
            loyalty_id=card or cards.unused_number(),
            created_at=clock.now(),
            **columns,
        )
        db.session.add(member)
        db.session.flush()
        cards.issue(member)
    search_terms.index(member)
    member.email_book_by_hand |= _is_staff(actor) and bool(columns["email_book"])
    title = "Card registered" if holders else "Enrolled"
    activity.record_change(member.id, actor, Action.MEMBER_ENROLLED, title, after=_audited(member))
    return member


@transactional
def edit(member_id: int, changes: Mapping[str, str | None], actor: Actor) -> None:
    """`changes` has some of a profile's fields. The others stay as they now are."""
    member = lookup.lock_for_editing(member_id)
    cleaned = clean(current_program(), Profile(**changes), member.tier)
    columns = {name: cleaned[name] for name in cleaned if name.removesuffix("_key") in changes}
    _refuse_if_taken(columns, member)
    for former in lookup.merged_into(member):  # so that a later change lets the number go
        if former.phone == columns.get("phone"):
            former.phone = None
    before = _audited(member)
    _assign(member, columns)
    after = _audited(member)
    member.email_book_by_hand |= _is_staff(actor) and after["email_book"] != before["email_book"]
    if changed := [in_words(name) for name in after if after[name] != before[name]]:
        search_terms.index(member)
        title = f"Profile changed: {', '.join(changed)}"
        activity.record_change(
            member_id, actor, Action.MEMBER_EDITED, title, before=before, after=after
        )


@transactional
def set_status(member_id: int, status: str, actor: Actor, reason: str) -> None:
    reason = bounds.required_reason(reason)
    member = lookup.lock_for_editing(member_id)
    if status == member.status:
        return
    if status not in set(AccountStatus) - {AccountStatus.CLOSED}:
        raise invalid("status", "Choose active, unregistered, suspended or cancelled.")
    if member.status == AccountStatus.CLOSED and not actor.can(Permission.MANAGE):
        raise Refusal(Reason.FORBIDDEN, "Only a manager reopens a closed account.", "status")
    before, member.status = member.status, status
    activity.record_change(
        member_id,
        actor,
        Action.MEMBER_STATUS_CHANGED,
        f"Account changed from {before} to {status}",
        reason=reason,
        before={"status": before},
        after={"status": status},
    )


@transactional
def set_fraud_block(member_id: int, blocked: bool, actor: Actor, reason: str) -> None:
    reason = bounds.required_reason(reason)
    member = lookup.lock_for_editing(member_id)
    if member.fraud_block == blocked:
        return
    member.fraud_block = blocked
    activity.record_change(
        member_id,
        actor,
        Action.MEMBER_FRAUD_BLOCK_CHANGED,
        f"Fraud block {'set' if blocked else 'lifted'}",
        reason=reason,
        before={"fraud_block": not blocked},
        after={"fraud_block": blocked},
    )


def _refuse_if_taken(columns: dict[str, Any], member: Member | None) -> None:
    for field, key in (("email", "email_key"), ("external_id", "external_id")):
        if columns.get(key) is not None:
            owner = db.session.scalar(select(Member).filter_by(**{key: columns[key]}))
            if owner and member and owner.merged_into_id == member.id:
                _assign(owner, {field: None, key: None})  # it was their own other account's
                db.session.flush()
            elif owner not in (None, member):
                raise taken(field, columns[field])


def _is_staff(actor: Actor) -> bool:
    return actor.user_id is not None


def _assign(member: Member, columns: dict[str, Any]) -> None:
    for name, value in columns.items():
        setattr(member, name, value)


def _audited(member: Member) -> Document:
    return asdict(Profile.of(member))
