"""The program's settings."""

from blueprints.console.program import settings

SCREENS = (settings,)
