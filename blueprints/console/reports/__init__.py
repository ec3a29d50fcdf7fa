"""Reports and the books."""

from blueprints.console.reports import closing, tables

SCREENS = (closing, tables)
