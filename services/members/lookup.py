"""Finding one member by an identifier."""

from collections.abc import Sequence

from sqlalchemy import select

from models.base import db
from models.members import Card, Member
from models.partners import IdentifierType
from services.base import bounds
from services.base.refusals import Reason, Refusal
from services.members import contact
from services.program.current import Program


def get(account_id: str) -> Member:
    member = db.session.scalar(select(Member).filter_by(account_id=account_id))
    if member is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such member.")
    return member


def by_id(member_id: int) -> Member:
    return db.session.get_one(Member, member_id)


def newest(count: int) -> Sequence[Member]:
    return db.session.scalars(select(Member).order_by(Member.id.desc()).limit(count)).all()


def by_card(loyalty_id: str) -> Member | None:
    return db.session.scalar(select(Member).join(Card).where(Card.loyalty_id == loyalty_id))


def by_card_or_account(text: str, field: str) -> Member:
    text = bounds.required_text(text, field)
    member = (
        by_card(text)
        or by_card(text.replace(" ", "").replace("-", ""))
        or db.session.scalar(select(Member).filter_by(account_id=text.lower()))
    )
    if member is None:
        why = f"No member has the card number or account id {text}."
        raise Refusal(Reason.MEMBER_NOT_FOUND, why, field)
    return member


def by_identifier(program: Program, kind: IdentifierType, identifier: str) -> Member:
    identifier = bounds.required_text(identifier, "identifier")
    query = select(Member).limit(2)
    match kind:
        case IdentifierType.ACCOUNT_ID:
            query = query.filter_by(account_id=identifier.lower())
        case IdentifierType.LOYALTY_ID:
            query = query.join(Card).where(Card.loyalty_id == identifier)
        case IdentifierType.EXTERNAL_ID:
            query = query.filter_by(external_id=identifier)
        case IdentifierType.EMAIL:
            query = query.filter_by(email_key=identifier.lower())
        case IdentifierType.PHONE_NUMBER:
            query = query.filter_by(phone=contact.to_e164(program, identifier) or identifier)
    found = db.session.scalars(query).all()
    if not found:
        raise Refusal(Reason.MEMBER_NOT_FOUND, f"No member has that {kind}.")
    if len(found) > 1:
        why = "Several members share that phone number. Use another identifier."
        raise Refusal(Reason.AMBIGUOUS_IDENTIFIER, why)
    return found[0]


def lock(member_id: int) -> Member:
    """The member as they now stand, under the same lock that the ledger takes."""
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
