"""What partners send for purchases and returns."""

from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from blueprints.json_bodies import decimal_number
from blueprints.partner_api.requests import Id, Instant, Shape, Text, missing
from services.base.formats import Formats
from services.base.refusals import invalid


def _number(value: object) -> Decimal:
    if (number := decimal_number(value)) is None:
        raise ValueError('must be a number, or a string such as "12.50"')
    return number


_AS_TEXT = {"type": "string", "pattern": r"^[0-9]+(\.[0-9]+)?$"}
Number = Annotated[
    Decimal, PlainValidator(_number), WithJsonSchema({"anyOf": [_AS_TEXT, {"type": "number"}]})
]


class ReturnedLine(Shape):
    sku: Text = Field(examples=["TEA"])
    quantity: Number | None = Field(None, description="1 by default; to three decimals.")

    @model_validator(mode="before")
    @classmethod
    def _blank_is_absent(cls, sent: Any) -> Any:
        if not isinstance(sent, dict):
            return sent
        return {k: v for k, v in sent.items() if v is not None and str(v).strip()}


class PurchaseLine(ReturnedLine):
    amount: Number = Field(description="The whole line's, after discounts.", examples=["12.50"])
    category: Text | None = None


class PurchasePreviewRequest(Shape):
    business_unit: Id = Field(description="A business unit's name.", examples=["GROCERY"])
    issuer_id: Id = Field(description="One of yours that takes purchases.", examples=["HARBOUR"])
    external_reference_id: Text | None = None
    currency: Text = Field(description="ISO 4217.", examples=["USD"])
    lines: list[PurchaseLine] | None = Field(None, description="At most 2,000.")
    amount: Number | None = Field(
        None, description="In place of lines: one line with no sku.", examples=["12.50"]
    )
    store_id: Text | None = Field(None, description="Receipt numbers are unique within a store.")
    channel: Text | None = Field(None, description="Such as POS or APP. Else the session's.")
    occurred_at: Instant | None = Field(None, description="In epoch ms; else now.")
    reservation_token: Id | None = Field(None, description="Redeemed in the same commit.")

    @classmethod
    def read(cls, sent: dict[str, Any]) -> Self:
        purchase = super().read(sent)
        if purchase.lines is None and purchase.amount is None:
            raise missing("lines")
        if purchase.lines is not None and purchase.amount is not None:
            raise invalid("amount", "A purchase has lines or an amount, not both.")
        return purchase


class PurchaseRequest(PurchasePreviewRequest):
    external_reference_id: Text = Field(
        description="The receipt's number. It earns once, ever: if numbers restart, add the date."
    )

    def in_words(self, write: Formats) -> str:
        return f"Sent receipt {self.external_reference_id} from {self.business_unit}."


class ReturnRequest(Shape):
    original_transaction_id: Id = Field(description="The purchase's.")
    external_reference_id: Text = Field(description="New for each return of the purchase.")
    lines: list[ReturnedLine] | None = Field(None, description="What comes back, by sku.")
    amount: Number | None = Field(None, description="Or by money. With neither, all that is left.")
    channel: Text | None = Field(None, description="Such as POS or APP. Else the session's.")

    def in_words(self, write: Formats) -> str:
        return f"Sent return {self.external_reference_id}."
