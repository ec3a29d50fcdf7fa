"""Reports and the books."""

from blueprints.console.reports import closing, staff_actions, tables

SCREENS = (closing, staff_actions, tables)
