"""Lists in and out."""

from blueprints.console.imports import exports, uploads

SCREENS = (exports, uploads)
