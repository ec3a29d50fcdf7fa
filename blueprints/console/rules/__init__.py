"""Reading and editing redemption rules and earning rules."""

from blueprints.console.rules import changes, earning, editor, overview

SCREENS = (changes, earning, editor, overview)
