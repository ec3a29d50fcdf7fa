"""Finding one member by an identifier. One of a merged account finds its survivor."""

from collections.abc import Sequence

from sqlalchemy import SQLColumnExpression, select
from sqlalchemy.orm import joinedload

from models.base import db
from models.members import Member
from models.partners import IdentifierType
from services.base import bounds
from services.base.refusals import Reason, Refusal
from services.ledger import merged
from services.members import card_numbers, contact
from services.program.current import Program


def get(account_id: str) -> Member:
    member = db.session.scalar(select(Member).filter_by(account_id=account_id))
    if member is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such member.")
    return _survivor(member)


def by_id(member_id: int) -> Member:
    return _survivor(db.session.get_one(Member, member_id, options=[joinedload(Member.household)]))


def _survivor(member: Member) -> Member:
    return by_id(member.merged_into_id) if member.merged_into_id else member


def merged_into(member: Member) -> Sequence[Member]:
    query = select(Member).filter_by(merged_into_id=member.id).order_by(Member.id)
    return db.session.scalars(query).all() if member.has_merged else []


def newest(count: int) -> Sequence[Member]:
    query = select(Member).filter_by(merged_into_id=None)
    return db.session.scalars(query.order_by(Member.id.desc()).limit(count)).all()


def by_card(number: str, field: str | None = None) -> Member | None:
    match = card_numbers.find(number, field)
    return by_id(match.member_id) if match else None


def by_card_or_account(text: str, field: str) -> Member:
    seen = bounds.required_identifier(text, field)
    member = (
        by_card(text, field)
        or by_card(seen.replace(" ", "").replace("-", ""), field)
        or db.session.scalar(select(Member).filter_by(account_id=seen.lower()))
    )
    if member is None:
        why = f"No member has the card number or account id {seen}."
        raise Refusal(Reason.MEMBER_NOT_FOUND, why, field)
    return _survivor(member)


def by_identifier(
    program: Program, kind: IdentifierType, identifier: str
) -> tuple[Member, str | None]:
    """The member and, if a card found them, that card as it is stored."""
    identifier = bounds.required_text(identifier, "identifier")
    if kind is IdentifierType.LOYALTY_ID:
        if match := card_numbers.find(identifier):
            return by_id(match.member_id), match.card
    else:
        column, spellings = spellings_of(program, kind, identifier)
        for spelling in spellings:
            query = select(Member).where(column == spelling)
            found = db.session.scalars(query.limit(2)).all()
            if len(found) > 1:
                ids = query.with_only_columns(merged.SURVIVOR_ID).distinct().limit(2)
                found = [by_id(each) for each in db.session.scalars(ids).all()]
            if len(found) > 1:
                why = "Several members share that phone number. Use another identifier."
                raise Refusal(Reason.AMBIGUOUS_IDENTIFIER, why)
            if found:
                return _survivor(found[0]), None
    raise Refusal(Reason.MEMBER_NOT_FOUND, f"No member has that {kind}.")


def spellings_of(
    program: Program, kind: IdentifierType, identifier: str
) -> tuple[SQLColumnExpression[str | None], list[str]]:
    """The column for any identifier but a card, and how it may be spelt there, the best first."""
    # An exact match wins: version 0.1 kept apart two that differ only in what cannot be seen.
    spellings = list(dict.fromkeys((identifier, bounds.as_seen(identifier))))
    match kind:
        case IdentifierType.EXTERNAL_ID:
            return Member.external_id, spellings
        case IdentifierType.EMAIL:
            return Member.email_key, [contact.address_in(each).lower() for each in spellings]
        case IdentifierType.PHONE_NUMBER:
            return Member.phone, list(contact.phone_readings(program, identifier))
        case _:
            return Member.account_id, [spellings[-1].lower()]


def lock(member_id: int) -> Member:
    """The member as they now stand, under the same lock that the ledger takes."""
    member = lock_row(member_id)
    return lock(member.merged_into_id) if member.merged_into_id else member


def lock_row(member_id: int) -> Member:
    """That very account, even if it was merged away."""
    db.session.flush()
    member = db.session.get_one(
        Member, member_id, with_for_update={"key_share": True}, populate_existing=True
    )
    db.session.expire(member, ["cards", "household"])
    return member


def lock_for_editing(member_id: int) -> Member:
    member = lock(member_id)
    if member.erased_at:
        raise Refusal(Reason.FORBIDDEN, "This account was erased, and cannot be changed.")
    return member
