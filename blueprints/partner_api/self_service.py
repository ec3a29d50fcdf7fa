"""What a member's app does for them: profile, cards, household and transfers."""

from typing import Any, Literal, Self

from pydantic import Field
from pydantic.alias_generators import to_camel

from blueprints.partner_api import answers, wording
from blueprints.partner_api.operations import Operation, note_replay
from blueprints.partner_api.requests import Points, Shape, Text
from models.members import CardStatus
from services.access.sessions import Caller
from services.base import bounds, clock
from services.base.database.transactions import snapshot, transactional
from services.base.formats import Formats
from services.base.refusals import Reason, Refusal, invalid
from services.ledger import accounts
from services.members import card_numbers, cards, lookup, profiles, tiers
from services.redeeming import transfers
from services.redeeming.transfers import Transfer

_STORED_AS = {"phone_number": "phone", "external_identifier": "external_id"}
# Any other status is final for a partner. Milder words for a stolen card would reveal the new one.
_MAY_BE_REPORTED = (CardStatus.ACTIVE, CardStatus.SUSPENDED, CardStatus.DAMAGED)


class ProfileChanges(Shape):
    email: Text | None = Field(None, description="Unique, ignoring case. It cannot be emptied.")
    first_name: Text | None = None
    last_name: Text | None = None
    phone_number: Text | None = Field(None, description="Best with its country code.")
    external_identifier: Text | None = Field(None, description="Your own id for the member.")

    @classmethod
    def read(cls, sent: dict[str, Any]) -> Self:
        """Here alone, a blank is not the same as absent: it empties the field."""
        texts = {name: sent.get(to_camel(name)) for name in cls.model_fields}
        blank = [k for k, v in texts.items() if isinstance(v, str) and not bounds.as_seen(v)]
        return super().read(sent).model_copy(update=dict.fromkeys(blank, ""))


class CardReport(Shape):
    new_status: Literal["SUSPENDED", "LOST_OR_STOLEN", "DAMAGED"]


class TransferRequest(Shape):
    to_loyalty_id: Text = Field(description="Any card of the member who gets the points.")
    points: Points = Field(description="From the member's own available points.", examples=[100])
    external_reference_id: Text = Field(
        description="New for each transfer. A repeat moves nothing."
    )

    def in_words(self, write: Formats) -> str:
        return f"Asked to give {write.points(self.points)} to card {self.to_loyalty_id}."


def _require_grant(caller: Caller) -> None:
    """A write that may follow the loss of the card checks it later, so that a retry is answered."""
    if not caller.manages_members:
        raise Refusal(Reason.FORBIDDEN, "This partner has not been allowed to manage members.")
    caller.session.require_strong_identifier()


def _require_grant_and_card(caller: Caller) -> None:
    _require_grant(caller)
    member_id = caller.session.member_id
    account = accounts.read_all([member_id])[member_id]
    accounts.load_standing([account], clock.now())
    accounts.present_card(account, caller.session.card)
    if account.card_status != CardStatus.ACTIVE:
        raise Refusal(Reason.CARD_NOT_ACTIVE, "The card is not active.")


@Operation("GET", "~/profile", wording.MANAGING, guard=_require_grant_and_card)
def read_profile(caller: Caller) -> answers.Profile:
    """Read the profile"""
    member = lookup.by_id(caller.session.member_id)
    account = accounts.read_all([member.id])[member.id]
    card = cards.number_to_tell(member, caller.session.card)
    return {
        "accountId": member.account_id,
        "loyaltyId": card,
        "physicalCard": card,
        "status": member.status,
        "tier": tiers.standing_of(caller.program, account, clock.now()).tier,
        "email": member.email,
        "firstName": member.first_name,
        "lastName": member.last_name,
        "phoneNumber": member.phone,
        "externalIdentifier": member.external_id,
    }


@Operation("PUT", "~/profile", wording.EDIT_PROFILE, ProfileChanges, guard=_require_grant_and_card)
def edit_profile(caller: Caller, sent: ProfileChanges) -> answers.Profile:
    """Change the profile

    A field that is left out, or null, keeps its value. An empty string empties it. The card,
    `status` and `tier` are read-only, and are ignored.
    """
    if sent.email == "":
        raise invalid("email", "email cannot be emptied. Leave it out to keep it.")
    changes = {_STORED_AS.get(name, name): text for name, text in sent if text is not None}
    profiles.edit(caller.session.member_id, changes, caller.actor)
    return read_profile(caller)


@Operation(
    "PUT", "~/card/<path:loyalty_id>/status", wording.REPORT_CARD, CardReport, guard=_require_grant
)
@transactional
def report_card(caller: Caller, sent: CardReport, loyalty_id: str) -> answers.CardStanding:
    """Stop a card

    Only staff make a card active again, so a member session that rests on this card can no longer
    manage the member. Send an `Idempotency-Key`, and a repeat still gets the first answer.
    """
    member, status = lookup.lock(caller.session.member_id), CardStatus[sent.new_status]
    _require_grant_and_card(caller)
    statuses = {each.loyalty_id: each.status for each in member.cards}
    own = [card_numbers.Match(number, member.id) for number in statuses]
    if not (matches := card_numbers.closest(loyalty_id, own)):
        raise Refusal(Reason.NOT_FOUND, "That is not one of this member's cards.")
    card = card_numbers.only(loyalty_id, matches).card
    if statuses[card] not in (status, *_MAY_BE_REPORTED):
        raise Refusal(
            Reason.FORBIDDEN, "This card is stopped for good. Only staff can change that."
        )
    cards.set_status(member.id, card, status.value, caller.actor, "Reported through a partner")
    return {"loyaltyId": card, "status": sent.new_status}


@Operation("GET", "~/household/members", wording.MANAGING, guard=_require_grant_and_card)
def list_household(caller: Caller) -> answers.HouseholdMembers:
    """List the household

    The primary member comes first. It is empty for a member who has no household.
    """
    with snapshot():
        member, household = accounts.with_household(caller.session.member_id, locked=False)
        return {
            "members": [
                {
                    "firstName": lookup.by_id(each.id).first_name,
                    "role": each.household_role,
                    "canRedeem": each.draws_on_household,
                    "pointsBalance": each.balance,
                    "isSelf": each is member,
                }
                for each in sorted(household, key=lambda each: not each.is_primary)
                if each.household_role
            ]
        }


@Operation(
    "POST",
    "~/transfers",
    wording.TRANSFER,
    TransferRequest,
    refused_as="Transfer",
    guard=_require_grant,
)
def transfer(caller: Caller, sent: TransferRequest) -> answers.Transferred:
    """Give points to another member

    The points keep their dates. A transfer cannot be voided.
    """
    session = caller.session
    wanted = Transfer(
        sent.to_loyalty_id, sent.points, sent.external_reference_id, session.channel, session.card
    )
    done = transfers.record(caller.program, session.member_id, wanted, caller.actor)
    note_replay(done.replayed)
    return {"transactionId": done.transaction_id, "pointsBalance": done.balance}
