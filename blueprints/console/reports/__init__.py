"""Reports and the books."""

from blueprints.console.reports import closing, earning, staff_actions, tables

SCREENS = (closing, earning, staff_actions, tables)
