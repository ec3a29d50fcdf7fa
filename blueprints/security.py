"""Headers, cookies and checks that apply to every request."""

import re
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Flask, Request, Response, request
from flask.sessions import SecureCookieSession, SecureCookieSessionInterface
from werkzeug.middleware.proxy_fix import ProxyFix

from services.base.config import Config
from services.base.refusals import Reason, Refusal

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_FOR_EVERYTHING = [("Content-Security-Policy", _POLICY), ("X-Content-Type-Options", "nosniff")]
_FOR_PAGES = [
    ("X-Frame-Options", "DENY"),
    # Not "no-referrer": over HTTPS, the CSRF check needs the referrer of our own forms.
    ("Referrer-Policy", "same-origin"),
    ("Cross-Origin-Opener-Policy", "same-origin"),
    ("Permissions-Policy", "camera=(), geolocation=(), microphone=()"),
]
_LARGEST_FORM = 2**20
_PATH_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)+/?", re.ASCII)


class _Cookies(SecureCookieSessionInterface):
    def open_session(self, app: Flask, request: Request) -> SecureCookieSession | None:
        if "HTTP_COOKIE" not in request.environ:  # spares a till's call the signing key's set-up
            return self.session_class()
        return super().open_session(app, request)

    def get_cookie_path(self, app: Flask) -> str:
        """Two instances can share a host, each under a prefix of its own."""
        return request.script_root or "/"

    def get_cookie_name(self, app: Flask) -> str:
        name = super().get_cookie_name(app)
        # A browser takes a `__Host-` cookie only for the whole host.
        return name.replace("__Host-", "__Secure-") if request.script_root else name


def behind_proxies(app: WSGIApplication, hops: int) -> WSGIApplication:
    """Believes what they say of the caller's address, the scheme and the path prefix."""
    fixed = ProxyFix(app, x_for=hops, x_proto=1, x_prefix=1)

    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        # Every link starts with the prefix, so it must not be able to name another site.
        if not _PATH_PREFIX.fullmatch(environ.get("HTTP_X_FORWARDED_PREFIX", "")):
            environ.pop("HTTP_X_FORWARDED_PREFIX", None)
        return fixed(environ, start_response)

    return application


def register(app: Flask, node: Config) -> None:
    app.config.update(
        SESSION_COOKIE_NAME="__Host-pointdesk" if node.behind_tls else "pointdesk",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=node.behind_tls,
        MAX_CONTENT_LENGTH=_LARGEST_FORM,
        MAX_FORM_MEMORY_SIZE=_LARGEST_FORM,
    )
    app.session_interface = _Cookies()
    app.before_request(_refuse_nul_in_address)

    @app.after_request
    def add_headers(response: Response) -> Response:
        headers = response.headers
        headers.setdefault("Cache-Control", "no-store")
        headers.extend(_FOR_EVERYTHING)
        if response.content_type != "application/json":
            headers.extend(_FOR_PAGES)
        if node.behind_tls or request.scheme == "https":
            headers.add("Strict-Transport-Security", "max-age=31536000")
        return response


def _refuse_nul_in_address() -> None:
    if "\0" in request.path or b"%00" in request.query_string or b"\0" in request.query_string:
        raise Refusal(Reason.INVALID, "The address has a NUL byte.")
