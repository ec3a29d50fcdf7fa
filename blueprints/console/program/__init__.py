"""The program's settings."""

from blueprints.console.program import expiry, proposals, settings, setup, tiering

SCREENS = (expiry, proposals, settings, setup, tiering)
