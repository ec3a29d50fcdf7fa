"""What the voucher routes take and give, and their errors."""

from typing import Annotated, Literal

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from blueprints.partner_api.answers import Value
from blueprints.partner_api.requests import Id, Shape, Text
from blueprints.partner_api.wording import IN_SESSION, RESERVE, Wording, Words
from models.vouchers import VoucherStatus
from services.base.formats import Formats
from services.base.refusals import Reason


class DefinitionsQuery(Shape):
    business_unit: Id | None = Field(None, description="Only the vouchers for use there.")


class ExchangeRequest(Shape):
    voucher_definition_id: Id = Field(examples=["FIVE_OFF"])
    business_unit: Id = Field(description="The definition's.", examples=["GROCERY"])

    def in_words(self, write: Formats) -> str:
        return f"{self.voucher_definition_id} at {self.business_unit}."


class IssuancesQuery(Shape):
    status: Literal["AVAILABLE", "REDEEMED", "EXPIRED", "CANCELLED"] | None = None


class RestoreRequest(Shape):
    external_reference_id: Text = Field(description="The sale's own, which no other sale has.")
    store_id: Text | None = None


class UseRequest(RestoreRequest):
    business_unit: Id = Field(description="Where the till is.", examples=["GROCERY"])


class VoucherDefinition(TypedDict):
    voucherDefinitionId: str
    definitionName: str
    businessUnit: str
    pointValue: int
    value: Value


class Voucher(TypedDict):
    issuanceCode: Annotated[str | None, Field(description="Null if the session cannot redeem.")]
    voucherDefinitionId: str
    definitionName: str
    businessUnit: str
    status: VoucherStatus
    value: Value
    issuedDateEpoch: int
    expiryDateEpoch: int


class AppliedVouchers(TypedDict):
    applied: list[Voucher]


class ExchangeAdvice(TypedDict):
    voucher: AppliedVouchers


class Exchanged(TypedDict):
    transactionId: str
    pointsRedeemed: int
    remainingPointBalance: int
    advice: ExchangeAdvice


class Issuances(TypedDict):
    issuances: list[Voucher]


def _as_in_reserving(*keys: Reason | str) -> Wording:
    return {key: RESERVE[key] for key in keys}


def _required(name: str) -> Wording:
    return {name: Words(f"{name} is mandatory and required to be non-empty.")}


LIST_DEFINITIONS: Wording = IN_SESSION | _as_in_reserving(Reason.UNKNOWN_BUSINESS_UNIT)

EXCHANGE: Wording = {
    **LIST_DEFINITIONS,
    **_required("voucherDefinitionId"),
    **_as_in_reserving("businessUnit", Reason.FEATURE_OFF, Reason.WEAK_IDENTIFIER),
    **_as_in_reserving(Reason.ACCOUNT_NOT_ACTIVE, Reason.CARD_NOT_ACTIVE, Reason.FRAUD_BLOCK),
    **_as_in_reserving(Reason.UNSUPPORTED_LOGIC, Reason.KEY_REUSED),
    Reason.UNKNOWN_VOUCHER_DEFINITION: Words(None, "VOUCHER_DEFINITION_NOT_FOUND", 404),
    Reason.INSUFFICIENT_FUNDS: Words(None, "INSUFFICIENT_POINTS", 409),
    Reason.VOUCHER_LIMIT: Words(None, "REDEMPTION_LIMIT_EXCEEDED", 409),
}

LOOK_UP: Wording = {Reason.VOUCHER_NOT_FOUND: Words(None, "VOUCHER_NOT_FOUND", 404)}

RESTORE: Wording = {
    **LOOK_UP,
    **_required("externalReferenceId"),
    **_as_in_reserving(Reason.KEY_REUSED),
    Reason.VOUCHER_NOT_AVAILABLE: Words(None, "VOUCHER_NOT_AVAILABLE", 409),
}

USE: Wording = RESTORE | _required("businessUnit")
