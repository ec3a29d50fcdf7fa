"""Signing in, and one's own account."""

from blueprints.console.account import profile, sign_in

SCREENS = (profile, sign_in)
