"""An OpenID Connect provider on a loopback port: oidc-provider-mock, made to insist on PKCE."""

import json
import threading
from urllib.parse import parse_qs, urlsplit

import oidc_provider_mock
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from flask import abort, request
from werkzeug.serving import make_server

from tests.harness.server import loopback_session


class Provider:
    """`tamper` maps a path to a function that rewrites its JSON, or gives a status."""

    def __init__(self):
        self.tamper, self._challenges = {}, {}
        app = oidc_provider_mock.app(require_client_registration=True, require_nonce=True)
        app.before_request(self._check_verifier)
        app.after_request(self._watch)
        self._server = make_server("127.0.0.1", 0, app, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"
        self._http = loopback_session()

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_error):
        self._http.close()
        self._server.shutdown()
        self._server.server_close()

    def register(self, console_url):
        """The settings of a client that is served at that address."""
        wanted = {"redirect_uris": [f"{console_url}/login/company/callback"]}
        client = self._http.post(f"{self.url}/oauth2/clients", json=wanted).json()
        return {
            "OIDC_ISSUER": self.url,
            "OIDC_CLIENT_ID": client["client_id"],
            "OIDC_CLIENT_SECRET": client["client_secret"],
        }

    def knows(self, subject, **claims):
        self._http.put(f"{self.url}/users/{subject}", json=claims).raise_for_status()

    def authorize(self, url, **form):
        """Does what the person would on its page. Returns where it sends them back to."""
        assert url.startswith(self.url), url
        return self._http.post(url, form, allow_redirects=False).headers["Location"]

    def _check_verifier(self):
        if request.path == "/oauth2/token":
            proof = "S256", create_s256_code_challenge(request.form["code_verifier"])
            if self._challenges.get(request.form["code"]) != proof:
                abort(400)

    def _watch(self, response):
        for code in parse_qs(urlsplit(response.location or "").query).get("code", ()):
            asked = request.args
            self._challenges[code] = asked["code_challenge_method"], asked["code_challenge"]
        if change := self.tamper.get(request.path):
            changed = change(response.json)
            if isinstance(changed, int):
                response.status_code = changed
            else:
                response.data = json.dumps(changed)
        return response
