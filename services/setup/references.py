"""Checks of new settings that stored ones are spared, so that those always load."""

from collections import Counter

from models.members import NO_TIER
from services.base import money
from services.base.refusals import Problems
from services.program.settings import Settings, Voucher


def check(before: Settings, after: Settings) -> None:
    problems = Problems()
    in_use = {each.currency for each in (*before.vouchers, before.tiering) if each}

    def check_currency(path: str, code: str | None) -> None:
        if code and code not in money.CURRENCIES and code not in in_use:
            problems[path] = f"{code} is not an ISO 4217 currency. Use a code like USD."

    check_currency("tiering.currency", after.tiering.currency if after.tiering else None)
    uses = Counter(each.id for each in after.vouchers)
    for position, voucher in enumerate(after.vouchers):
        path = f"vouchers.{position}"
        check_currency(f"{path}.currency", voucher.currency)
        if uses[voucher.id] > 1:
            problems[f"{path}.id"] = f"The voucher id {voucher.id} is used more than once."
        problems |= {f"{path}.{key}": why for key, why in _faults(after, voucher).items()}
    problems.refuse_if_any()


def _faults(settings: Settings, voucher: Voucher) -> dict[str, str]:
    found, uses, unit = {}, f"The voucher {voucher.id} uses", voucher.business_unit
    redeemer = next((each for each in settings.redeemers if each.id == voucher.redeemer_id), None)
    if redeemer is None:
        found["redeemer_id"] = f"{uses} {voucher.redeemer_id}, which is not a redeemer."
    if all(each.name != unit for each in settings.business_units):
        found["business_unit"] = f"{uses} {unit}, which is not a business unit."
    elif redeemer and unit not in redeemer.business_units:
        found["business_unit"] = f"{uses} {unit}, where {redeemer.id} does not redeem."
    if voucher.tiers == []:
        found["tiers"] = "An empty list could mean all or none. For all, leave this out."
    for tier in voucher.tiers or ():
        if tier != NO_TIER and tier not in settings.tiers:
            found["tiers"] = f"{uses} {tier}, which is not a tier."
    if money.to_minor(voucher.amount, voucher.currency) is None:
        found["amount"] = f"This is not a whole number of {voucher.currency} minor units."
    return found
