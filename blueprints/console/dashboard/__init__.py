"""The home page."""

from blueprints.console.dashboard import page

SCREENS = (page,)
