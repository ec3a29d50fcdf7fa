"""Finding a member, and everything done from their page."""

from blueprints.console.members import (
    actions,
    closing,
    extensions,
    households,
    listing,
    page,
    privacy,
    purchases,
    redemptions,
    returns,
    rewards,
    search,
    tiers,
    transactions,
    transfers,
    vouchers,
)

SCREENS = (
    actions,
    closing,
    extensions,
    households,
    listing,
    page,
    privacy,
    purchases,
    redemptions,
    returns,
    rewards,
    search,
    tiers,
    transactions,
    transfers,
    vouchers,
)
