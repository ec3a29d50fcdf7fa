"""Reading and editing rules."""

from blueprints.console.rules import changes, editor, overview

SCREENS = (changes, editor, overview)
