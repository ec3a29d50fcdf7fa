"""The webhook events, as the OpenAPI document describes them."""

import inspect
from typing import Annotated, Any, Literal

from pydantic import Field, create_model
from typing_extensions import TypedDict

from blueprints import openapi
from blueprints.partner_api import answers
from models.base import Document
from models.events import EventType

_SIGNING = {
    "webhook-id": "The same for each attempt. Drop repeats by it.",
    "webhook-timestamp": "Of this attempt, in epoch seconds.",
    "webhook-signature": "Check it with any Standard Webhooks library.",
}


class _Member(TypedDict):
    accountId: str
    loyaltyId: str


class BalanceUpdate(_Member):
    """A member got a ledger entry"""

    transactionId: str
    points: int
    pointsBalance: int
    sequence: Annotated[int, Field(description="Rises with each of the member's entries.")]


class PreferenceChange(_Member, answers.Preference):
    """A redemption preference was set or removed"""

    eventType: Literal["UPSERT", "DELETE"]


class ThresholdReached(_Member):
    """A balance reached the preference's threshold"""

    thresholdPoints: int
    tierLabel: str
    pointsBalance: int


class PointsExpiring(_Member):
    """Points are near their last day"""

    points: int
    lastDay: str


class TierChanged(_Member):
    """A member's tier changed"""

    tier: str
    previousTier: str
    until: Annotated[str | None, Field(description="The tier's last day.")]


class VoucherIssued(_Member):
    """A member got a voucher"""

    transactionId: str
    voucherDefinitionId: str
    definitionName: str
    businessUnit: str
    pointsRedeemed: int
    amount: str
    currency: str
    expiryDateEpoch: int
    automatic: bool


class MemberMerged(_Member):
    """Another account was merged into this member's"""

    mergedAccountId: str
    mergedLoyaltyId: str


class MemberErased(_Member):
    """A member's personal data was erased"""


_DATA: dict[EventType, Any] = {
    EventType.BALANCE_UPDATE: BalanceUpdate,
    EventType.REDEMPTION_PREFERENCE: PreferenceChange,
    EventType.REDEMPTION_THRESHOLD_REACHED: ThresholdReached,
    EventType.POINTS_EXPIRING: PointsExpiring,
    EventType.TIER_CHANGED: TierChanged,
    EventType.VOUCHER_ISSUED: VoucherIssued,
    EventType.MEMBER_MERGED: MemberMerged,
    EventType.MEMBER_ERASED: MemberErased,
}


def describe(kind: EventType, schemas: openapi.Schemas) -> Document:
    data, instant = _DATA[kind], Field(json_schema_extra={"format": "date-time"})
    only_this: Any = Literal[kind.value]
    event = create_model(
        f"{data.__name__}Event",
        type=(only_this, ...),
        timestamp=(str, instant),
        data=(data, ...),
    )
    return {
        "operationId": f"on{data.__name__}",
        "summary": inspect.getdoc(data),
        "security": [],
        "parameters": [
            openapi.parameter(name, "header", {"type": "string"}, about, required=True)
            for name, about in _SIGNING.items()
        ],
        "requestBody": {"required": True, "content": schemas.content(event)},
        "responses": {
            "2XX": {"description": "Delivered. After any other answer, it is sent again."},
            "410": {"description": "Turns the webhook off."},
        },
    }
