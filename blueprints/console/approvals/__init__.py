"""What waits for a second person."""

from blueprints.console.approvals import queue

SCREENS = (queue,)
