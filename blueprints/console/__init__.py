from flask import Flask

from blueprints import errors, observability
from services.config import Config


def register(app: Flask, _node: Config) -> None:
    errors.word_with(app, "/", observability.render_failure)
