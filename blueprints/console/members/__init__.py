"""Finding a member, and everything done from their page."""

from blueprints.console.members import actions, households, page, rewards, search, transactions

SCREENS = (actions, households, page, rewards, search, transactions)
