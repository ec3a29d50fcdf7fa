"""The rule API's JSON, as its OpenAPI document describes it."""

from typing import Annotated, Literal, NotRequired, Required

from pydantic import Field, WithJsonSchema
from typing_extensions import TypedDict

from models.program import Category, RuleStatus
from services.program.earning_terms import Kind

_Decimal = Annotated[str, WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}]})]
_SeenAt = Annotated[
    int | None, Field(description="As you read it. If the rule has changed since, 409.")
]
_Moment = Annotated[str | None, Field(description="ISO 8601: a day, or a local date and time.")]


class Parameter(TypedDict):
    name: str
    value: str


class MessageType(TypedDict):
    name: Literal["SUCCESS", "ERROR"]


class Message(TypedDict):
    code: str
    type: MessageType
    include_i_icon: bool
    description: str
    parameters: list[Parameter] | None


class Error(TypedDict):
    message: Message


class RuleId(TypedDict):
    id: int


class _Stored(RuleId):
    createdDateTime: int
    lastUpdatedDateTime: int
    lockedDateTime: int | None
    lockedByUserId: int | None
    createdUserId: int | None
    createdUserName: str | None
    lastModifiedUserId: int | None
    message: Message | None


class CategoryName(TypedDict):
    name: Category
    value: NotRequired[str]


class StatusName(TypedDict):
    name: RuleStatus
    value: NotRequired[str]


class TierName(TypedDict):
    name: str
    nickname: NotRequired[str]


class Currency(TypedDict, total=False):
    """Only `currencyCode` is read."""

    currencyCode: Required[str]
    id: int
    currencyText: str
    currencySymbol: str
    fractionalUnit: str | None
    numOfDecimalPlaces: str
    supportedByVisaCheckout: bool
    createdDateTime: int | None
    isoNumericCode: str
    isoCountryCode: str


class AmountSent(TypedDict):
    amount: _Decimal
    currency: Currency


class Amount(TypedDict):
    amount: float
    currency: Currency


class _RedemptionTerms(TypedDict):
    merchantId: int
    redemptionCategory: CategoryName
    redemptionRuleStatus: StatusName
    loyaltyTierLevel: TierName
    numberOfPoints: int
    minimumRedeemablePoints: NotRequired[int | None]
    offsetRedeemablePoints: NotRequired[int | None]
    maximumRedeemablePointsPerTxn: NotRequired[int | None]
    maximumRedeemablePointsPerDay: NotRequired[int | None]
    description: NotRequired[str | None]


class NewRedemptionRule(_RedemptionTerms):
    amountIssued: AmountSent
    maxRedeemablePointsRadioButton: NotRequired[
        Literal["MAX_REDEEMABLE_POINTS_PER_TXN", "MAX_REDEEMABLE_POINTS_PER_DAY"]
    ]


class ChangedRedemptionRule(RuleId, NewRedemptionRule):
    lastUpdatedDateTime: NotRequired[_SeenAt]


class RedemptionRuleStatusChange(RuleId):
    redemptionRuleStatus: StatusName


class RedemptionRule(_Stored, _RedemptionTerms):
    amountIssued: Amount


class RedemptionRules(TypedDict):
    records: list[RedemptionRule]
    recordCount: int
    message: Message | None


class NewEarningRule(TypedDict, total=False):
    """The program file's keys, in camelCase. Money and multipliers are strings."""

    name: Required[str]
    kind: Required[Kind]
    currency: Required[str]
    status: RuleStatus
    points: int | None
    per: str | None
    multiplier: str | None
    businessUnits: list[str] | None
    issuers: list[str] | None
    stores: list[str] | None
    channels: list[str] | None
    tiers: list[str] | None
    starts: _Moment
    ends: _Moment
    days: Annotated[list[str] | None, Field(description="Of MON to SUN.")]
    hours: Annotated[str | None, Field(description="Such as 16:00-18:00.")]
    skus: list[str] | None
    categories: list[str] | None
    exceptSkus: list[str] | None
    exceptCategories: list[str] | None
    minimumSpend: str | None
    maxPoints: int | None
    times: int | None
    every: Annotated[str | None, Field(description="DAY, WEEK, MONTH, YEAR or EVER.")]
    group: str | None


class ChangedEarningRule(RuleId, NewEarningRule):
    lastUpdatedDateTime: NotRequired[_SeenAt]


class EarningRuleStatusChange(RuleId):
    status: RuleStatus


class EarningRule(_Stored, NewEarningRule):
    pass


class EarningRules(TypedDict):
    records: list[EarningRule]
    recordCount: int
    message: Message | None
