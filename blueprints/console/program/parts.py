"""Each part of the program file, as a form and a place in the document."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from flask import g

from blueprints.console.kit import choices, names
from blueprints.console.kit.fields import (
    Amount,
    Checkboxes,
    Choice,
    Confirmation,
    EditForm,
    Names,
    Radios,
    Switch,
    Text,
    Whole,
    by_name,
)
from services.base.actors import Permission
from services.program.settings import PROPORTIONAL, REQUEST_DEFINED
from services.program.terms import CATEGORY_NAMES
from services.setup.places import Place

_DURATION = "A number and s, m, h or d, such as 15m or 7d."
LOGICS = {
    PROPORTIONAL: "In proportion to each member's points",
    REQUEST_DEFINED: "As the primary says, else in proportion",
}
SHORTFALLS = {"OWE": "The member owes them", "FORGIVE": "They are forgiven"}


class IdentityForm(EditForm):
    name = Text("Name", required=True)
    time_zone = Choice("Time zone", "Where a day ends.", required=True)
    locale = Choice("Locale", "How numbers, money and dates are written.", required=True)

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data=data)
        # A program file may have given one that is valid but not listed, such as `fr`.
        for field, listed in (
            (self.time_zone, choices.time_zones()),
            (self.locale, choices.locales()),
        ):
            stored = field.object_data
            field.options = listed if stored in listed else {stored: stored} | listed


class FeaturesForm(EditForm):
    adhoc_reward = Switch("Rewards")
    adhoc_redemption = Switch("Redemptions")
    redemption_preference = Switch("Redemption preferences")


class LimitsForm(EditForm):
    max_reward = Whole("Largest reward", "In points, of either sign.", required=True)
    reservation_allowance = Whole("Reservation allowance", "Points in a member's open holds.")
    reservation_hold = Text("A hold lasts", _DURATION, required=True)
    member_session = Text("A member session lasts", required=True)
    rule_lock = Text("A rule lock lasts", required=True)
    void_within = Text("Voids are allowed for", required=True)


def expiry_confirmation() -> Confirmation:
    return Confirmation("Expire them, within an hour of this taking effect")


class ExpiryForm(EditForm):
    after_months = Whole("Months until points expire", "0 means never.", required=True)
    inactive_months = Whole(
        "Months without activity",
        "After this long, all of a member's points expire. 0 means never.",
        required=True,
    )
    remind_days = Whole(
        "Days of notice",
        "Raises a POINTS_EXPIRING event this long before a last day. 0 means never.",
        required=True,
    )
    confirm = expiry_confirmation()


class EarningForm(EditForm):
    pending_for = Text("New points are pending for", f"{_DURATION} Empty frees them at once.")
    late_within = Text("A till may send a purchase this late", _DURATION, required=True)
    shortfall = Radios("If a return's points are already spent", required=True, options=SHORTFALLS)
    except_categories = Names("Categories that never earn", "With commas or line breaks between.")
    except_skus = Names("Skus that never earn", "Neither list counts towards tiers.")


class AccountsForm(EditForm):
    liability = Text("Points outstanding", "It needs an account of its own.", required=True)
    issued = Text("Points issued", required=True)
    redeemed = Text("Points redeemed", required=True)
    expired = Text("Points expired", required=True)
    written_off = Text("Points written off", required=True)
    revaluation = Text("Revaluation", "When a rule changes what points are worth.", required=True)


class HouseholdsForm(EditForm):
    logic = Radios("Points are taken", required=True, options=LOGICS)
    max_members = Whole("Most members", required=True)


class ApprovalsForm(EditForm):
    rule_changes = Switch(
        "A second manager approves each rule change",
        "And each setting that alters how points are earned, what they buy or how long they last.",
    )


class StaffLimitForm(EditForm):
    per_reward = Whole("Points at a time", "For a reward, a void or a write-off.")
    per_day = Whole("Points a day", "Points added and points taken both count.")
    per_move = Whole(
        "Points put in other hands",
        "In one act, such as a change to a household. Empty means the same as a day's.",
    )


class BusinessUnitForm(EditForm):
    name = Text("Name", "What partners send as businessUnit.", required=True)
    merchant_id = Whole(
        "Merchant id",
        "Any number that no other unit has, such as 1. The rule API knows the unit by it.",
        required=True,
    )


class TierForm(EditForm):
    key = Text("Tier", "Its name in files and the API, such as TIER1.", required=True)
    value = Text("Nickname", required=True)


class ThresholdForm(EditForm):
    key = Text("Label", "Such as GOLD.", required=True)
    value = Whole("Points", required=True)


class IssuerForm(EditForm):
    id = Text("Issuer id", "What partners send as issuerId.", required=True)
    purchases = Switch("It takes purchases", "Its tills send baskets, and earning rules decide.")


class RewardCodeForm(EditForm):
    id = Text("Code", "What partners send as rewardId.", required=True)
    message = Text("Message", "Returned with each reward.")
    max_points = Whole("Most points")
    manual = Switch("Offer it to staff, as a reason for manual rewards")
    qualifies = Switch("Its points count towards tiers that go by points")
    business_units = Checkboxes("Only at", "Tick none to offer it everywhere.")


class RedeemerForm(EditForm):
    id = Text("Redeemer id", "What partners send as redeemerId.", required=True)
    business_units = Checkboxes("Redeems at")
    hold = Text("Its holds last", f"{_DURATION} Empty uses the program's.")


class RedemptionForm(EditForm):
    id = Text("Redemption id", "What partners send as redemptionId.", required=True)
    category = Choice(
        "Category", "Decides which rule applies.", required=True, options=CATEGORY_NAMES
    )


class CatalogueItemForm(EditForm):
    id = Text("Item id", required=True)
    name = Text("Name", required=True)
    points = Whole("Points", required=True)


class VoucherForm(EditForm):
    id = Text("Voucher id", "What partners send as voucherDefinitionId.", required=True)
    name = Text("Name", "Members see it, and it is printed.", required=True)
    points = Whole("Points", "What it costs.", required=True)
    amount = Amount("Value", required=True)
    currency = Choice("Currency", required=True)
    redeemer_id = Choice("Redeemer", "Whose tills take it.", required=True)
    business_unit = Choice("For use at", required=True)
    valid_for = Text("Good for", _DURATION, required=True)
    per_day = Whole("Most that a member buys in a day")
    tiers = Checkboxes("Only for these tiers", "Tick none to offer it to everyone.")
    automatic = Switch("Automatic", "Bought for a member who reaches a threshold of these points.")

    def __init__(self, data: dict[str, Any]) -> None:
        usual = {"currency": g.program.usual_currency}
        super().__init__(data=data | ({"amount": Decimal(data["amount"])} if data else usual))
        self.currency.offer(choices.CURRENCIES)
        self.redeemer_id.offer(by_name(g.program.redeemers))
        self.business_unit.offer(by_name(g.program.merchant_ids))
        self.tiers.offer(g.program.tiers)

    def entered(self) -> dict[str, Any]:
        return _with_amount_as_text(super().entered())

    def edited(self) -> dict[str, Any]:
        return _with_amount_as_text(super().edited())


def _with_amount_as_text(values: dict[str, Any]) -> dict[str, Any]:
    """As in the program file, so that it can wait for approval as JSON."""
    return values | ({"amount": f"{values['amount']:f}"} if "amount" in values else {})


@dataclass(frozen=True)
class Part:
    noun: str
    form: type[EditForm]
    place: Place
    tab: str = "general"
    permission: Permission = Permission.MANAGE


PARTS = {
    "identity": Part("program", IdentityForm, Place("program")),
    "features": Part("features", FeaturesForm, Place("features")),
    "limits": Part("limits", LimitsForm, Place("limits")),
    "expiry": Part("expiry", ExpiryForm, Place("expiry")),
    "earning": Part("earning", EarningForm, Place("earning"), "earning"),
    "accounts": Part("accounts", AccountsForm, Place("accounts")),
    "households": Part("households", HouseholdsForm, Place("households")),
    "approvals": Part(
        "approvals", ApprovalsForm, Place("approvals"), permission=Permission.ADMINISTER
    ),
    **{
        f"{role}-limits": Part(
            f"{names.words(role)} limits",
            StaffLimitForm,
            Place(role, within="staff_limits"),
            permission=Permission.ADMINISTER,
        )
        for role in ("csr", "manager", "admin")
    },
    "business-unit": Part(
        "business unit", BusinessUnitForm, Place("business_units", "name"), "units"
    ),
    "tier": Part("tier", TierForm, Place("tiers", "key"), "units"),
    "threshold": Part("threshold", ThresholdForm, Place("preference_thresholds", "key"), "units"),
    "issuer": Part("issuer", IssuerForm, Place("issuers", "id"), "issuers"),
    "reward-code": Part(
        "reward code", RewardCodeForm, Place("rewards", "id", "issuers"), "issuers"
    ),
    "redeemer": Part("redeemer", RedeemerForm, Place("redeemers", "id"), "redeemers"),
    "redemption": Part(
        "redemption", RedemptionForm, Place("redemptions", "id", "redeemers"), "redeemers"
    ),
    "voucher": Part("voucher", VoucherForm, Place("vouchers", "id"), "vouchers"),
    "item": Part(
        "catalogue item", CatalogueItemForm, Place("catalogue", "id", "redeemers"), "redeemers"
    ),
}
