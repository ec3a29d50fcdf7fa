"""Lists in and out."""

from blueprints.console.imports import exports, group_rewards, uploads

SCREENS = (exports, group_rewards, uploads)
