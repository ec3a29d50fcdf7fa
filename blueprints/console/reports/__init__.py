"""Reports and the books."""

from blueprints.console.reports import tables

SCREENS = (tables,)
