"""What partners send. These models only turn JSON into typed values; services judge them."""

from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)
from pydantic.alias_generators import to_camel

from blueprints.json_bodies import whole_number
from services.base import bounds
from services.base.formats import Formats
from services.base.refusals import Reason, Refusal

_PROBLEMS = {
    "missing": "is required",
    "string_type": "must be a string",
    "string_too_long": f"is over the limit of {bounds.MAX_IDENTIFIER} characters",
    "too_long": f"is over the limit of {bounds.MAX_CATALOGUE_LINES} entries",
    "list_type": "must be a list",
    "dict_type": "must be an object",
    "model_type": "must be an object",
}


def _whole(lowest: int, highest: int, *, zero: bool = False) -> tuple[PlainValidator, Any]:
    def read(value: object) -> int:
        number = whole_number(value)
        if number is None or not lowest <= number <= highest or not (number or zero):
            but = ", and not zero" if lowest < 0 else ""
            raise ValueError(f"must be a whole number from {lowest:,} to {highest:,}{but}")
        return number

    number = {"type": "integer", "minimum": lowest, "maximum": highest}
    digits = {"type": "string", "pattern": "^-?[0-9]+$"}
    return PlainValidator(read), WithJsonSchema({"anyOf": [number, digits]})


def _points_or_none(value: object) -> int | None:
    if abs((number := whole_number(value)) or 0) > bounds.MAX_POINTS:
        raise ValueError(f"is over the limit of {bounds.MAX_POINTS:,} points")
    return number


def _one_of(*names: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "enum": list(names)})


_POINTS = _whole(1, bounds.MAX_POINTS)
Text = Annotated[str, Field(max_length=bounds.MAX_IDENTIFIER)]
# The services read a member's identifiers and references themselves, as an exact match wins.
Id = Annotated[Text, AfterValidator(bounds.as_seen)]
Points = Annotated[int, *_POINTS]
SignedPoints = Annotated[int, *_whole(-bounds.MAX_POINTS, bounds.MAX_POINTS)]
Instant = Annotated[int, *_whole(0, bounds.MAX_ID, zero=True)]
# For fields whose bad values have a published error, at a later place in the order of checks.
JudgedPoints = Annotated[int | None, BeforeValidator(_points_or_none), _POINTS[1]]


class Shape(BaseModel):
    """Required fields are declared in the order that their absence is reported."""

    model_config = ConfigDict(alias_generator=to_camel, frozen=True)

    @classmethod
    def read(cls, sent: dict[str, Any]) -> Self:
        """A null or blank field counts as absent."""
        given = {
            name: value
            for name, value in sent.items()
            if value is not None and not (isinstance(value, str) and not bounds.as_seen(value))
        }
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise _first_problem(error) from None

    def in_words(self, write: Formats) -> str:
        """What was asked, for the member's timeline if it is refused."""
        return ""


def missing(name: str) -> Refusal:
    return Refusal(Reason.MISSING, f"The request had no {name}.", subject=name)


def _first_problem(error: ValidationError) -> Refusal:
    problems = error.errors(include_url=False)
    for each in problems:
        if each["type"] == "missing" and len(each["loc"]) == 1:
            return missing(str(each["loc"][0]))
    first = problems[0]
    name = ".".join(str(part)[: bounds.MAX_IDENTIFIER] for part in first["loc"])
    context = first.get("ctx", {})
    problem = _PROBLEMS.get(first["type"]) or context.get("error") or "is not valid"
    if first["type"] == "literal_error":
        problem = "must be " + context["expected"].replace("'", "")
    return Refusal(Reason.INVALID, f"{name} {problem}.")


_Channel = Annotated[Text | None, Field(description="Such as POS or APP. Else the session's.")]
_Unit = Annotated[Id, Field(description="A business unit's name.", examples=["GROCERY"])]


class Enrolment(Shape):
    email: Text = Field(description="Unique, ignoring case.", examples=["ana@example.com"])
    first_name: Text | None = None
    last_name: Text | None = None
    phone_number: Text | None = Field(None, description="Best with its country code.")
    external_identifier: Text | None = Field(None, description="Your own id for the member.")
    physical_card: Text | None = Field(
        None, description="The loyalty id; else one is made. A ghost's card registers that ghost."
    )


class SessionRequest(Shape):
    correlation_id: Id | None = Field(
        None, description="Best left out, so that one is made. Never use one for two customers."
    )
    channel: Text | None = Field(None, description="The default channel of the session's calls.")


class HistoryQuery(Shape):
    limit: Annotated[int, *_whole(1, 150)] = Field(30, description="30 by default; at most 150.")
    transaction_id: Id | None = Field(None, description="The last one of the previous page.")
    newest: Instant | None = Field(None, alias="from", description="The newest time, in epoch ms.")
    oldest: Instant | None = Field(None, alias="to", description="The oldest time, in epoch ms.")


class BalanceQuery(Shape):
    business_unit: Id | None = Field(None, description="For the range. Else the program's first.")


class Paged(Shape):
    limit: Annotated[int, *_whole(1, 1000)] = Field(
        100, description="100 by default; at most 1,000."
    )
    after: Id | None = Field(None, description="The previous page's `next`.")


class RewardRequest(Shape):
    issuer_id: Id = Field(description="One of your issuers.", examples=["HARBOUR"])
    reward_id: Id = Field(description="One of that issuer's codes.", examples=["PURCHASE"])
    reward_amount: SignedPoints = Field(description="Negative takes points back.", examples=[750])
    business_unit: _Unit
    external_reference_id: Text | None = Field(
        None, description="A receipt number that never comes round again. A repeat moves nothing."
    )
    channel: _Channel = None
    occurred_at: Instant | None = Field(None, description="In epoch ms; else now.")

    def in_words(self, write: Formats) -> str:
        points = write.points(self.reward_amount)
        return f"Asked for {points} at {self.business_unit} ({self.reward_id})."


class CatalogueLine(Shape):
    id: Id = Field(description="An item of the redeemer's catalogue.")
    quantity: Points


class ReservationRequest(Shape):
    business_unit: _Unit
    redeemer_id: Id = Field(description="One of your redeemers.", examples=["HARBOUR_STORES"])
    redemption_id: Id = Field(description="One that the redeemer offers.", examples=["AT_TILL"])
    reservation_amount: Points | None = Field(
        None, description="Else the total of catalogueItems.", examples=[500]
    )
    catalogue_items: list[CatalogueLine] = Field(
        [], max_length=bounds.MAX_CATALOGUE_LINES, description="Each with an id and a quantity."
    )
    contributions: dict[Text, JudgedPoints] = Field(
        {}, description="Points from each household member, by account id or loyalty id."
    )
    fulfillment_email_key: Id | None = Field(
        None,
        description="A key of the member's address book, for STATEMENT_CREDIT and DIRECT_DEPOSIT.",
    )

    @classmethod
    def read(cls, sent: dict[str, Any]) -> Self:
        order = super().read(sent)
        if not (order.reservation_amount or order.catalogue_items):
            raise missing("reservationAmount")
        return order

    def in_words(self, write: Formats) -> str:
        items = ", ".join(f"{line.quantity} × {line.id}" for line in self.catalogue_items[:5])
        what = write.points(self.reservation_amount) if self.reservation_amount else items
        return f"Asked for {what} at {self.business_unit} ({self.redemption_id})."


class RedemptionRequest(Shape):
    business_unit: _Unit
    reservation_token: Id = Field(description="From the reservation.")
    external_reference_id: Text | None = Field(
        None, description="A repeat with the same one gets the first answer."
    )
    channel: _Channel = None

    def in_words(self, write: Formats) -> str:
        return f"Asked to redeem a reservation at {self.business_unit}."


class VoidRequest(Shape):
    original_transaction_id: Id = Field(description="One of your rewards or redemptions.")
    external_reference_id: Text | None = None
    channel: _Channel = None


class PreferenceRequest(Shape):
    model_config = ConfigDict(json_schema_extra={"required": ["redemptionType", "thresholdPoints"]})

    redemption_type: Annotated[Any, _one_of("VOUCHER")] = Field(None, examples=["VOUCHER"])
    threshold_points: Annotated[int | None, BeforeValidator(whole_number), _POINTS[1]] = Field(
        None, description="One of the program's thresholds.", examples=[1000]
    )
    status: Annotated[Any, _one_of("ACTIVE", "PAUSED")] = Field(
        "ACTIVE", description="PAUSED raises no notification."
    )


class PreferenceQuery(Shape):
    type: Annotated[str, _one_of("VOUCHER")] = "VOUCHER"


class PreferenceRemoval(Shape):
    type: Annotated[str, _one_of("VOUCHER")]
