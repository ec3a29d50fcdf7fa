"""Reservations and their holds."""

from blueprints.console.reservations import pages

SCREENS = (pages,)
