"""Finding a member, and everything done from their page."""

from blueprints.console.members import (
    actions,
    closing,
    households,
    listing,
    page,
    privacy,
    purchases,
    returns,
    rewards,
    search,
    tiers,
    transactions,
    vouchers,
)

SCREENS = (
    actions,
    closing,
    households,
    listing,
    page,
    privacy,
    purchases,
    returns,
    rewards,
    search,
    tiers,
    transactions,
    vouchers,
)
