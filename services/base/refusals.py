"""How a service says no: a typed reason, a plain sentence, and the field to blame."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto


class Reason(Enum):
    INVALID = auto()
    MISSING = auto()
    NOT_FOUND = auto()
    ALREADY_EXISTS = auto()
    FORBIDDEN = auto()
    UNAUTHENTICATED = auto()
    THROTTLED = auto()
    BUSY = auto()
    FEATURE_OFF = auto()

    MEMBER_NOT_FOUND = auto()
    AMBIGUOUS_IDENTIFIER = auto()
    NO_SESSION = auto()
    WEAK_IDENTIFIER = auto()
    GHOST = auto()
    ACCOUNT_NOT_ACTIVE = auto()
    CARD_NOT_ACTIVE = auto()
    FRAUD_BLOCK = auto()

    UNKNOWN_BUSINESS_UNIT = auto()
    UNKNOWN_REWARD = auto()
    OVER_MAXIMUM = auto()
    DUPLICATE_REFERENCE = auto()
    KEY_REUSED = auto()
    INSUFFICIENT_FUNDS = auto()
    INSUFFICIENT_HOUSEHOLD_FUNDS = auto()

    UNKNOWN_REDEEMER = auto()
    REDEEMER_NOT_IN_BUSINESS_UNIT = auto()
    UNKNOWN_REDEMPTION = auto()
    UNKNOWN_CATALOGUE_ITEM = auto()
    BELOW_CATALOGUE_TOTAL = auto()
    EMAIL_KEY_REQUIRED = auto()
    UNKNOWN_EMAIL_KEY = auto()
    NO_RULE = auto()
    RULE_BREACH = auto()
    OVER_ALLOWANCE = auto()
    RESERVATION_NOT_FOUND = auto()

    UNSUPPORTED_LOGIC = auto()
    CONTRIBUTION_NOT_POSITIVE = auto()
    NO_HOUSEHOLD = auto()
    CONTRIBUTOR_OUTSIDE_HOUSEHOLD = auto()
    SECONDARY_CONTRIBUTION = auto()
    CONTRIBUTIONS_MISS_CATALOGUE = auto()
    CONTRIBUTIONS_MISS_AMOUNT = auto()

    TRANSACTION_NOT_FOUND = auto()
    ANOTHER_MEMBERS_TRANSACTION = auto()
    ALREADY_VOIDED = auto()
    NOT_VOIDABLE = auto()
    TOO_OLD_TO_VOID = auto()

    MAY_NOT_EARN = auto()
    NO_PURCHASES = auto()
    RETURN_EXCEEDS = auto()

    UNKNOWN_VOUCHER_DEFINITION = auto()
    VOUCHER_LIMIT = auto()
    VOUCHER_NOT_FOUND = auto()
    VOUCHER_NOT_AVAILABLE = auto()

    UNSUPPORTED_PREFERENCE = auto()
    UNKNOWN_THRESHOLD = auto()
    NO_PREFERENCE = auto()

    RULE_LOCKED = auto()
    RULE_STALE = auto()
    RULE_CONFLICT = auto()
    RULE_CHANGE_PENDING = auto()


class Refusal(Exception):
    """`subject` is the offending value, for wordings that quote it."""

    def __init__(
        self, reason: Reason, sentence: str, field: str | None = None, *, subject: object = None
    ) -> None:
        super().__init__(sentence)
        self.reason = reason
        self.sentence = sentence
        self.subject = subject
        self.fields = {field: sentence} if field else {}


def invalid(field: str, sentence: str) -> Refusal:
    return Refusal(Reason.INVALID, sentence, field)


class Problems(dict[str, str]):
    """Gathers the first problem with each field, so that a form can show them all at once."""

    @contextmanager
    def caught(self) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            if not refusal.fields:
                raise
            for field, sentence in refusal.fields.items():
                self.setdefault(field, sentence)

    def refuse_if_any(self) -> None:
        if self:
            refusal = Refusal(Reason.INVALID, " ".join(self.values()))
            refusal.fields = dict(self)
            raise refusal
