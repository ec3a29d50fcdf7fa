"""The program's settings."""

from blueprints.console.program import expiry, proposals, settings, tiering

SCREENS = (expiry, proposals, settings, tiering)
