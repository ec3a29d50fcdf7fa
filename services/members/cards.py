"""A member's cards. A replaced card keeps its status, and still finds the member."""

import secrets
from collections.abc import Collection

from models.audit import Action
from models.base import db
from models.members import Card, CardStatus, Member
from services.base import bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.formats import in_words
from services.base.refusals import Reason, Refusal, invalid
from services.events import activity
from services.members import card_numbers, lookup, search_terms

_IN_WRONG_HANDS = (CardStatus.LOST_OR_STOLEN, CardStatus.FRAUD_ABUSE)


def unused_number() -> str:
    """Eleven digits: short enough that a spreadsheet leaves it alone."""
    while card_numbers.claim(number := str(60_000_000_000 + secrets.randbelow(10**10))):
        pass
    return number


def number_to_tell(member: Member, presented: str | None) -> str:
    """The current card's, except to someone who may have stolen the one that they presented."""
    if presented in (None, member.loyalty_id):
        return member.loyalty_id
    card = db.session.get_one(Card, presented)
    return card.loyalty_id if card.status in _IN_WRONG_HANDS else member.loyalty_id


def issue(member: Member) -> None:
    card = {"loyalty_id": member.loyalty_id, "member_id": member.id, "issued_at": clock.now()}
    card_numbers.store([card | {"status": CardStatus.ACTIVE.value}])
    db.session.expire(member, ["cards"])


@transactional
def set_status(member_id: int, loyalty_id: str, status: str, actor: Actor, reason: str) -> None:
    reason = bounds.required_reason(reason)
    member = lookup.lock_for_editing(member_id)
    card = next((each for each in member.cards if each.loyalty_id == loyalty_id), None)
    if card is None:
        raise invalid("card", "That is not one of this member's cards.")
    if status not in list(CardStatus):
        raise invalid("status", f"Choose one of {', '.join(CardStatus)}.")
    db.session.refresh(card)
    if card.status == status:
        return
    before, card.status = card.status, status
    activity.record_change(
        member_id,
        actor,
        Action.CARD_STATUS_CHANGED,
        f"Card {loyalty_id} marked {in_words(status)}",
        reason=reason,
        before={"card_status": before},
        after={"card_status": status},
    )


def others_in_use(member: Member) -> list[str]:
    """The active cards besides the current one, such as those that a merge brought."""
    active = {each.loyalty_id for each in member.cards if each.status == CardStatus.ACTIVE}
    return sorted(active - {member.loyalty_id})


@transactional
def replace(
    member_id: int,
    old_card: str,
    old_status: str,
    new_card: str | None,
    actor: Actor,
    reason: str,
    *,
    also: Collection[str] = (),
) -> str:
    """Naming `old_card` makes a form that is sent twice replace one card, not two."""
    member = lookup.lock_for_editing(member_id)
    if member.loyalty_id != old_card:
        why = f"Card {old_card} has already been replaced, by {member.loyalty_id}."
        raise Refusal(Reason.INVALID, why)
    new_card = card_numbers.clean(new_card, "new_card") or unused_number()
    if card_numbers.claim(new_card):
        raise Refusal(Reason.ALREADY_EXISTS, f"Card {new_card} is already in use.", "new_card")
    for card in (old_card, *also):
        set_status(member_id, card, old_status, actor, reason)
    member.loyalty_id = new_card
    issue(member)
    search_terms.index(member)
    activity.record_change(
        member_id,
        actor,
        Action.CARD_REPLACED,
        f"Card {old_card} replaced by {new_card}",
        reason=bounds.required_reason(reason),
        before={"card": old_card},
        after={"card": new_card},
    )
    return new_card
