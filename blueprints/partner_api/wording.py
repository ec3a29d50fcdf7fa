"""Each route's errors. Published strings are kept to the letter, odd capitals and all."""

from typing import NamedTuple

from services.base.refusals import Reason


class Words(NamedTuple):
    message: str | None  # `{}` takes the refusal's subject; None uses the service's sentence
    code: str = "INVALID_REQUEST"
    status: int = 400


# Keyed by a refusal's reason, or by the name of a required field that is missing.
Wording = dict[Reason | str, Words]

ANY_ROUTE: Wording = {
    Reason.INVALID: Words(None),
    Reason.UNAUTHENTICATED: Words(None, "UNAUTHORIZED", 401),
    Reason.THROTTLED: Words(None, "TOO_MANY_REQUESTS", 429),
}

IN_SESSION: Wording = {
    Reason.NO_SESSION: Words("Session correlation ID does not exist--create it first"),
}
_RETRIED: Wording = {Reason.KEY_REUSED: Words(None, "IDEMPOTENCY_KEY_REUSED", 422)}
_TAKEN = Words(None, "ALREADY_EXISTS", 409)
_NO_FUNDS = Words("Insufficient Funds.")
_NO_RESERVATION = Words("Could not find the reservation.")
_BARRED = Words("Based on the user and account status, user is not eligible for redemption.")
_MAY_NOT_REDEEM: Wording = {
    Reason.WEAK_IDENTIFIER: Words("Account is not eligible for redemption."),
    Reason.ACCOUNT_NOT_ACTIVE: _BARRED,
    Reason.CARD_NOT_ACTIVE: _BARRED,
    Reason.FRAUD_BLOCK: Words(
        "Unable to reserve points for {}. Please contact Customer Service to get more information",
        "FAILED_REDEMPTION",
    ),
}

ENROL: Wording = {
    "email": Words("email is mandatory and required to be non-empty."),
    Reason.ALREADY_EXISTS: _TAKEN,
}

START_SESSION: Wording = {
    Reason.MEMBER_NOT_FOUND: Words(None, "ACCOUNT_NOT_FOUND", 404),
    Reason.AMBIGUOUS_IDENTIFIER: Words(None, "AMBIGUOUS_IDENTIFIER", 409),
    Reason.ALREADY_EXISTS: _TAKEN,
}

REWARD: Wording = {
    Reason.NO_SESSION: Words("Could not find the account"),
    Reason.FEATURE_OFF: Words("Adhoc Reward feature is not enabled"),
    "issuerId": Words("issuerId is mandatory and required to be non-empty"),
    "rewardId": Words("rewardId is mandatory and required to be non-empty"),
    "rewardAmount": Words("rewardAmount is mandatory and required to be non-empty"),
    "businessUnit": Words("Business Unit is mandatory and required to be non-empty"),
    Reason.UNKNOWN_BUSINESS_UNIT: Words("Business Unit {} is not a valid business unit"),
    Reason.UNKNOWN_REWARD: Words("Reward identifier is invalid"),
    Reason.ACCOUNT_NOT_ACTIVE: Words("Account is not active"),
    Reason.OVER_MAXIMUM: Words(
        "Maximum allowed limit for reward amount that can be issued per transaction"
    ),
    Reason.INSUFFICIENT_FUNDS: _NO_FUNDS,
    Reason.DUPLICATE_REFERENCE: Words(None, "DUPLICATE_REFERENCE", 409),
    **_RETRIED,
}

RESERVE: Wording = {
    **IN_SESSION,
    Reason.FEATURE_OFF: Words("Adhoc Redemption feature is not enabled."),
    "businessUnit": Words("businessUnit is mandatory and required to be non-empty."),
    "redeemerId": Words("redeemerId is mandatory and required to be non-empty."),
    "redemptionId": Words("redemptionId is mandatory and required to be non-empty."),
    "reservationAmount": Words("ReservationAmount or catalogueItems must be provided."),
    Reason.UNKNOWN_BUSINESS_UNIT: Words(
        "Business unit {} is not a valid business unit", "INVALID_BUSINESS_UNIT"
    ),
    Reason.UNKNOWN_REDEEMER: Words("Invalid redeemer: {}."),
    Reason.REDEEMER_NOT_IN_BUSINESS_UNIT: Words(
        "Redeemer is not associated with a Business Unit: {}."
    ),
    Reason.UNKNOWN_REDEMPTION: Words("Redemption identifier is invalid"),
    Reason.UNKNOWN_CATALOGUE_ITEM: Words("Catalogue item: {} is invalid"),
    Reason.BELOW_CATALOGUE_TOTAL: Words(
        "Reservation amount is less than the catalogue points amount."
    ),
    Reason.EMAIL_KEY_REQUIRED: Words("Fulfillment email key is required."),
    Reason.UNKNOWN_EMAIL_KEY: Words(
        "Fulfillment email key not found in the Email address book of the account."
    ),
    **_MAY_NOT_REDEEM,
    Reason.AMBIGUOUS_IDENTIFIER: Words(None, "AMBIGUOUS_IDENTIFIER", 409),
    Reason.UNSUPPORTED_LOGIC: Words("Configured redemption logic is not supported"),
    Reason.CONTRIBUTION_NOT_POSITIVE: Words(
        "Contribution amount is expected to be a positive integer value."
    ),
    Reason.NO_HOUSEHOLD: Words("Member is not part of any household."),
    Reason.CONTRIBUTOR_OUTSIDE_HOUSEHOLD: Words(
        "Contributor account(s) are not part of the household: {}"
    ),
    Reason.SECONDARY_CONTRIBUTION: Words(
        "Secondary members are not allowed to make contributions."
    ),
    Reason.CONTRIBUTIONS_MISS_CATALOGUE: Words(
        "Catalogue points amount is not equal to the sum of contributions."
    ),
    Reason.CONTRIBUTIONS_MISS_AMOUNT: Words(
        "Reservation amount is not equal to the sum of contributions."
    ),
    Reason.NO_RULE: Words("No active redemption rule applies to this redemption."),
    Reason.RULE_BREACH: Words("Invalid tier amount."),
    Reason.OVER_ALLOWANCE: Words("Reservation allowance exceeded"),
    Reason.INSUFFICIENT_FUNDS: _NO_FUNDS,
    Reason.INSUFFICIENT_HOUSEHOLD_FUNDS: Words("Insufficient funds"),
    **_RETRIED,
}

REDEEM: Wording = {
    Reason.NO_SESSION: Words("Could not find the account."),
    Reason.FEATURE_OFF: Words("Ad Hoc Redemption feature is not enabled."),
    "businessUnit": Words("Business Unit is mandatory and required to be non-empty"),
    "reservationToken": Words("reservationToken is mandatory and required to be non-empty"),
    Reason.UNKNOWN_BUSINESS_UNIT: Words("Business Unit {} is not a valid business unit"),
    Reason.RESERVATION_NOT_FOUND: _NO_RESERVATION,
    **_MAY_NOT_REDEEM,
    Reason.INSUFFICIENT_FUNDS: _NO_FUNDS,
    **_RETRIED,
}

READ_RESERVATION: Wording = {**IN_SESSION, Reason.RESERVATION_NOT_FOUND: _NO_RESERVATION}
CANCEL = READ_RESERVATION

VOID: Wording = {
    **IN_SESSION,
    "originalTransactionId": Words(
        "originalTransactionId is mandatory and required to be non-empty.",
        "MISSING_REQUIRED_FIELDS_ERROR",
    ),
    Reason.TRANSACTION_NOT_FOUND: Words("Could not find the transaction."),
    Reason.ANOTHER_MEMBERS_TRANSACTION: Words("Original transaction belongs to another member"),
    Reason.ALREADY_VOIDED: Words("Original transaction was already voided"),
    Reason.NOT_VOIDABLE: Words("Void transaction not allowed"),
    Reason.TOO_OLD_TO_VOID: Words("Transaction is older than {} days."),
    Reason.INSUFFICIENT_FUNDS: _NO_FUNDS,
    **_RETRIED,
}

PREVIEW_PURCHASE: Wording = {
    **{reason: REDEEM[reason] for reason in (Reason.FEATURE_OFF, Reason.RESERVATION_NOT_FOUND)},
    **_MAY_NOT_REDEEM,
    **IN_SESSION,
    **{
        name: Words(f"{name} is mandatory and required to be non-empty.")
        for name in ("businessUnit", "issuerId", "externalReferenceId", "currency")
    },
    "lines": Words("lines or amount must be provided."),
    Reason.UNKNOWN_BUSINESS_UNIT: REWARD[Reason.UNKNOWN_BUSINESS_UNIT],
    Reason.NO_PURCHASES: Words("Issuer does not take purchases"),
    Reason.MAY_NOT_EARN: REWARD[Reason.ACCOUNT_NOT_ACTIVE],
    Reason.OVER_MAXIMUM: REWARD[Reason.OVER_MAXIMUM],
    Reason.DUPLICATE_REFERENCE: REWARD[Reason.DUPLICATE_REFERENCE],
}

PURCHASE: Wording = {**PREVIEW_PURCHASE, **_RETRIED}

_UNDOING = (
    *("originalTransactionId", Reason.TRANSACTION_NOT_FOUND),
    *(Reason.ANOTHER_MEMBERS_TRANSACTION, Reason.NOT_VOIDABLE),
)
RETURN: Wording = {
    **IN_SESSION,
    **{key: words for key, words in VOID.items() if key in _UNDOING},
    "externalReferenceId": PURCHASE["externalReferenceId"],
    Reason.RETURN_EXCEEDS: Words("Return exceeds what is left of the purchase"),
    Reason.DUPLICATE_REFERENCE: REWARD[Reason.DUPLICATE_REFERENCE],
    **_RETRIED,
}

READ_PREFERENCE: Wording = {
    Reason.FEATURE_OFF: Words(None, "FEATURE_NOT_ENABLED", 404),
    Reason.NO_SESSION: Words("Could not find the account.", "ACCOUNT_NOT_FOUND", 404),
    Reason.UNSUPPORTED_PREFERENCE: Words(None, "UNSUPPORTED_REDEMPTION_TYPE"),
}

SET_PREFERENCE: Wording = {
    **READ_PREFERENCE,
    Reason.GHOST: Words(None, "GHOST_MEMBER_NOT_ALLOWED", 403),
    Reason.ACCOUNT_NOT_ACTIVE: Words(None, "ACCOUNT_NOT_ACTIVE", 403),
    Reason.UNKNOWN_THRESHOLD: Words(None, "INVALID_THRESHOLD"),
}

REMOVE_PREFERENCE: Wording = {
    **READ_PREFERENCE,
    "type": Words("type is mandatory and required to be non-empty.", "MISSING_REDEMPTION_TYPE"),
    Reason.NO_PREFERENCE: Words(None, "PREFERENCE_NOT_FOUND", 404),
}

BALANCE: Wording = {
    **IN_SESSION,
    Reason.UNKNOWN_BUSINESS_UNIT: RESERVE[Reason.UNKNOWN_BUSINESS_UNIT],
}

RECONCILE: Wording = {
    "day": Words("day or externalReferenceId must be provided."),
    Reason.BUSY: Words(None, "SERVICE_UNAVAILABLE", 503),
}

MANAGING: Wording = {
    **IN_SESSION,
    **dict.fromkeys(
        (Reason.FORBIDDEN, Reason.WEAK_IDENTIFIER, Reason.CARD_NOT_ACTIVE),
        Words(None, "FORBIDDEN", 403),
    ),
}

EDIT_PROFILE: Wording = {**MANAGING, Reason.ALREADY_EXISTS: _TAKEN, **_RETRIED}

REPORT_CARD: Wording = {
    **MANAGING,
    "newStatus": Words("newStatus is mandatory and required to be non-empty."),
    Reason.NOT_FOUND: Words(None, "CARD_NOT_FOUND", 404),
    Reason.AMBIGUOUS_IDENTIFIER: START_SESSION[Reason.AMBIGUOUS_IDENTIFIER],
    **_RETRIED,
}

TRANSFER: Wording = {
    **_MAY_NOT_REDEEM,
    **MANAGING,
    **{
        name: Words(f"{name} is mandatory and required to be non-empty.")
        for name in ("toLoyaltyId", "points", "externalReferenceId")
    },
    Reason.MEMBER_NOT_FOUND: START_SESSION[Reason.MEMBER_NOT_FOUND],
    Reason.AMBIGUOUS_IDENTIFIER: START_SESSION[Reason.AMBIGUOUS_IDENTIFIER],
    Reason.INSUFFICIENT_FUNDS: _NO_FUNDS,
    Reason.DUPLICATE_REFERENCE: REWARD[Reason.DUPLICATE_REFERENCE],
    **_RETRIED,
}
