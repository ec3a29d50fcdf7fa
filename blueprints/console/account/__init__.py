"""Signing in, and one's own account."""

from blueprints.console.account import company_login, first_admin, invitation, profile, sign_in

SCREENS = (company_login, first_admin, invitation, profile, sign_in)
