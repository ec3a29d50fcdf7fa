"""The program's settings."""

from blueprints.console.program import expiry, proposals, settings

SCREENS = (expiry, proposals, settings)
