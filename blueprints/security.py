"""Headers, cookies and checks that apply to every request."""

from flask import Flask, Request, Response, request
from flask.sessions import SecureCookieSession, SecureCookieSessionInterface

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


class _Cookies(SecureCookieSessionInterface):
    def open_session(self, app: Flask, request: Request) -> SecureCookieSession | None:
        if "HTTP_COOKIE" not in request.environ:  # spares a till's call the signing key's set-up
            return self.session_class()
        return super().open_session(app, request)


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
