"""What partners get back. Times are epoch milliseconds."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from models import ledger
from services.base import money


class Error(TypedDict):
    statusCode: int
    errorMessage: str
    errorCode: str
    detail: NotRequired[str]
    requiredPoints: NotRequired[int]
    availablePointBalance: NotRequired[int]


class Enrolled(TypedDict):
    accountId: str
    loyaltyId: str
    status: str


class SessionStarted(TypedDict):
    accountId: str
    loyaltyId: str
    correlationId: str
    sessionId: str


class Value(TypedDict):
    amount: str
    currency: str


class Household(TypedDict):
    pointsBalance: int
    availablePointsBalance: int


class Expiring(TypedDict):
    lastDay: str
    points: int


class Balance(TypedDict):
    pointsBalance: int
    availablePointsBalance: int
    lastActivityDate: int | None
    pendingPoints: int
    pointsOwed: int
    tier: str
    expiring: list[Expiring]
    userMinRedeemPoints: int
    userMaxRedeemPoints: int
    userMinRedeemValue: Annotated[Value | None, Field(description="Null if no rule applies.")]
    userMaxRedeemValue: Value | None
    household: NotRequired[Household]


class Transaction(TypedDict):
    transactionId: str
    type: str
    points: int
    timestamp: int
    businessUnit: str | None
    channel: str | None
    externalReferenceId: str | None
    originalTransactionId: Annotated[str | None, Field(description="What it undoes.")]


def transaction(recorded: ledger.Transaction, points: int) -> Transaction:
    return {
        "transactionId": recorded.transaction_id,
        "type": ledger.public_type(recorded.type),
        "points": points,
        "timestamp": recorded.occurred_at,
        "businessUnit": recorded.business_unit,
        "channel": recorded.channel,
        "externalReferenceId": recorded.reference,
        "originalTransactionId": recorded.original_transaction_id,
    }


_Next = Annotated[str | None, Field(description="Send it as `after`. Null on the last page.")]


class RecordedTransaction(Transaction):
    accountId: Annotated[str, Field(description="Of the member who reserved, or who gave.")]
    value: Annotated[Value | None, Field(description="Paid out; negative when taken back.")]
    recordedAt: int
    pointsRestored: Annotated[int, Field(description="The part of `points` that a return gave.")]
    pointsNotTaken: Annotated[
        int, Field(description="Undone but not in `points`: expired, owed or forgiven.")
    ]


class RecordedTransactions(TypedDict):
    transactions: list[RecordedTransaction]
    next: _Next


class History(TypedDict):
    transactions: list[Transaction]


class Receipt(TypedDict):
    transactionId: str
    message: str


class PaidRule(TypedDict):
    id: int
    name: str
    points: int


class Purchase(TypedDict):
    pointsEarned: int
    rules: list[PaidRule]
    pointsBalance: int
    availablePointsBalance: int
    pendingUntil: int | None
    tier: str
    warnings: list[str]
    transactionId: str | None  # null in a preview
    redemptionTransactionId: str | None


class Return(TypedDict):
    transactionId: str
    pointsReversed: int
    pointsRestored: int
    valueRestored: Value
    pointsOwed: int
    pointsBalance: int
    availablePointsBalance: int


class Tier(TypedDict):
    tier: str
    until: str | None
    progress: int | str | None
    nextTier: str | None
    toNextTier: int | str | None


def value(minor: int, currency: str) -> Value:
    return {"amount": f"{money.to_decimal(minor, currency):f}", "currency": currency}


class CatalogueItem(TypedDict):
    catalogueItemId: str
    catalogueItemName: str
    quantity: int
    pointsAmount: int
    totalPointsAmount: int


class Messages(TypedDict):
    promptText: str
    receiptLongText: str
    receiptShortText: str


class Reservation(TypedDict):
    reservationToken: str
    reservationDuration: float
    expiresAt: int
    value: Value
    pointBalance: int
    availablePointBalance: int
    sessionId: str
    catalogueItemsData: list[CatalogueItem]
    messages: dict[str, Messages]
    warnings: list[str]
    household: NotRequired[Household]


class Cancelled(TypedDict):
    status: Literal["CANCELLED"]
    reservationToken: str
    sessionId: str


class Preference(TypedDict, total=False):
    redemptionType: str
    thresholdPoints: int
    tierLabel: str
    status: str
    createdAt: int
    updatedAt: int


class PreferenceOptions(TypedDict):
    tiers: dict[str, int]


class PreferenceAndOptions(TypedDict):
    preference: Preference
    options: PreferenceOptions


class ItemOnOffer(TypedDict):
    redeemerId: str
    id: str
    name: str
    points: int


class Catalogue(TypedDict):
    items: list[ItemOnOffer]


class ReservationStanding(TypedDict):
    reservationToken: str
    status: Annotated[str, Field(description="OPEN, REDEEMED, CANCELLED or EXPIRED.")]
    points: int
    value: Value
    expiresAt: int
    transactionId: str | None


class Reservations(TypedDict):
    reservations: list[ReservationStanding]
    next: _Next


class Profile(Enrolled):
    physicalCard: Annotated[str, Field(description="The same as `loyaltyId`.")]
    tier: str
    email: str | None
    firstName: str | None
    lastName: str | None
    phoneNumber: str | None
    externalIdentifier: str | None


class CardStanding(TypedDict):
    loyaltyId: str
    status: str


class HouseholdMember(TypedDict):
    firstName: str | None
    role: Annotated[str, Field(description="PRIMARY or SECONDARY.")]
    canRedeem: Annotated[bool, Field(description="Has the privilege to spend the pool.")]
    pointsBalance: int
    isSelf: bool


class HouseholdMembers(TypedDict):
    members: list[HouseholdMember]


class Transferred(TypedDict):
    transactionId: str
    pointsBalance: Annotated[int, Field(description="The giver's.")]
