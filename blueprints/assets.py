"""Static files: compressed once, and cached for good under an address that names their content."""

import gzip
import hashlib
import mimetypes
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from flask import Flask, Response, abort, request, url_for

from services.base.config import Config

FOLDER = Path(__file__).parents[1] / "static"


@dataclass(frozen=True)
class _Asset:
    plain: bytes
    packed: bytes
    version: str


def register(app: Flask, _node: Config) -> None:
    app.add_url_rule("/static/<path:filename>", "static", _serve, methods=["GET"])
    app.add_template_global(asset_url)


def asset_url(filename: str) -> str:
    return url_for("static", filename=filename, v=_load(filename).version)


@cache
def _names() -> set[str]:
    return {path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*") if path.is_file()}


@cache
def _load(filename: str) -> _Asset:
    plain = (FOLDER / filename).read_bytes()
    return _Asset(plain, gzip.compress(plain, mtime=0), hashlib.sha256(plain).hexdigest()[:12])


def _serve(filename: str) -> Response:
    if filename not in _names():
        abort(404)
    asset = _load(filename)
    response = Response(asset.plain, mimetype=mimetypes.guess_type(filename)[0] or "text/plain")
    if request.accept_encodings["gzip"]:
        response.data, response.content_encoding = asset.packed, "gzip"
    response.vary.add("Accept-Encoding")
    is_current = request.args.get("v") == asset.version
    response.headers["Cache-Control"] = (
        "public, max-age=31536000, immutable" if is_current else "no-cache"
    )
    response.set_etag(asset.version, weak=True)
    response.make_conditional(request)
    return response
