"""What partners get back. Times are epoch milliseconds."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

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
    household: NotRequired[Household]


class Transaction(TypedDict):
    transactionId: str
    type: str
    points: int
    timestamp: int
    businessUnit: str | None
    channel: str | None
    externalReferenceId: str | None


class History(TypedDict):
    transactions: list[Transaction]


class Receipt(TypedDict):
    transactionId: str
    message: str


class Value(TypedDict):
    amount: str
    currency: str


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
