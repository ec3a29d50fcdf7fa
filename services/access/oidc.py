"""OpenID Connect's code flow, with PKCE. Nothing is cached, so new keys are known at once.

Import this module late: only a sign-in should wait for Authlib to load.
"""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypedDict

import requests
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.requests_client import OAuth2Session
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from models.base import Document
from models.staff import NO_ROLE, Role
from services.access.company_accounts import Identity
from services.base import bounds, tokens
from services.base.config import Oidc
from services.base.refusals import Reason, Refusal

log = logging.getLogger("pointdesk.sign_in")

_TIMEOUT_SECONDS = 5
_LEEWAY_SECONDS = 120
# Public-key algorithms only: never `none`, nor one keyed by a secret that others hold.
_SIGNATURES = JWSRegistry(
    algorithms=[
        *(f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)),
        *("EdDSA", "Ed25519"),
    ],
    strict_check_header=False,
)
_SIGNATURES.max_payload_length = 2**20  # a person can be in a great many groups
_NAME_CLAIMS = ("preferred_username", "email", "name")
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")
# A provider that hangs must not hold the threads that serve the tills.
_CALLERS = threading.BoundedSemaphore(2)


class Attempt(TypedDict):
    """What the browser keeps from `begin` until `finish`."""

    state: str
    nonce: str
    verifier: str
    redirect_uri: str


def begin(oidc: Oidc, redirect_uri: str, *, ask_again: bool) -> tuple[str, Attempt]:
    """Returns the address to send the browser to. `ask_again` ignores the provider's session."""
    attempt = Attempt(
        state=tokens.new_secret(),
        nonce=tokens.new_secret(),
        verifier=tokens.new_secret() + tokens.new_secret(),
        redirect_uri=redirect_uri,
    )
    with _calling():
        provider = _discover(oidc)
        with _client(oidc, provider, redirect_uri) as client:
            url, _ = client.create_authorization_url(
                provider["authorization_endpoint"],
                state=attempt["state"],
                nonce=attempt["nonce"],
                code_verifier=attempt["verifier"],
                **({"prompt": "login"} if ask_again else {}),
            )
    return url, attempt


def finish(oidc: Oidc, attempt: Attempt, answer: Mapping[str, str]) -> Identity:
    """`answer` is the query that the browser came back with, whose state found the attempt."""
    if answer.get("error") == "access_denied":
        raise Refusal(Reason.UNAUTHENTICATED, "The company login was cancelled, or refused you.")
    with _calling():
        if "error" in answer or not answer.get("code"):
            raise ValueError(f"it gave no code: {answer.get('error', 'no reason')}")
        provider = _discover(oidc)
        if answer.get("iss", provider["issuer"]) != provider["issuer"]:  # RFC 9207
            raise ValueError("another issuer answered")
        with _client(oidc, provider, attempt["redirect_uri"]) as client:
            granted = client.fetch_token(
                provider["token_endpoint"], code=answer["code"], code_verifier=attempt["verifier"]
            )
        claims = _verified(oidc, provider, granted, attempt["nonce"])
        lacks_groups = any(oidc.groups.values()) and _groups(oidc, claims) is None
        if (lacks_groups or not _name(claims)) and provider.get("userinfo_endpoint"):
            more = _get(provider["userinfo_endpoint"], granted["access_token"])
            if more.get("sub") != claims["sub"]:
                raise ValueError("its user info is about someone else")
            claims = more | claims
    groups = _groups(oidc, claims) or []
    role = next((role for role in Role if any(each in groups for each in oidc.groups[role])), None)
    subject = claims["sub"]
    return Identity(provider["issuer"], subject, _name(claims) or subject, str(role or NO_ROLE))


@contextmanager
def _calling() -> Iterator[None]:
    down = Refusal(Reason.BUSY, "The company login is not answering. Try again in a moment.")
    if not _CALLERS.acquire(timeout=1):
        raise down
    try:
        yield
    except (requests.ConnectionError, requests.Timeout) as error:
        log.warning("The company login cannot be reached: %s", error)
        raise down from None
    except (
        *(requests.RequestException, AuthlibBaseError, JoseError),
        *(ValueError, KeyError, TypeError, AttributeError),  # JSON of another shape
    ) as error:
        log.warning("The company login's answer was refused: %s", repr(error)[:500])
        if isinstance(error, requests.HTTPError) and error.response.status_code >= 500:
            raise down from None
        why = "The company login's answer could not be accepted. The server's log says why."
        raise Refusal(Reason.UNAUTHENTICATED, why) from None
    finally:
        _CALLERS.release()


def _get(url: str, access_token: str | None = None) -> Document:
    headers = {"Authorization": f"Bearer {access_token}"} if access_token else {}
    answer = requests.get(url, headers=headers, timeout=_TIMEOUT_SECONDS)
    answer.raise_for_status()
    return dict(answer.json())


def _discover(oidc: Oidc) -> Document:
    issuer = oidc.issuer.rstrip("/")
    provider = _get(f"{issuer}/.well-known/openid-configuration")
    if provider["issuer"].rstrip("/") != issuer:
        raise ValueError(f"it calls itself {provider['issuer']}, not POINTDESK_OIDC_ISSUER")
    secure = ("https://", issuer.partition("//")[0] + "//")  # http only for a loopback issuer
    for url in (*(provider[name] for name in _ENDPOINTS), provider.get("userinfo_endpoint")):
        if url is not None and not url.startswith(secure):
            raise ValueError(f"{url} is not an https address")
    return provider


def _client(oidc: Oidc, provider: Document, redirect_uri: str) -> Any:
    basic, post = "client_secret_basic", "client_secret_post"
    offered = provider.get("token_endpoint_auth_methods_supported") or [basic]
    return OAuth2Session(
        oidc.client_id,
        oidc.client_secret,
        token_endpoint_auth_method=basic if basic in offered else post,
        scope=oidc.scopes,
        redirect_uri=redirect_uri,
        code_challenge_method="S256",
        default_timeout=_TIMEOUT_SECONDS,
    )


def _verified(oidc: Oidc, provider: Document, granted: Document, nonce: str) -> Document:
    keys: Any = _get(provider["jwks_uri"])
    token = jwt.decode(granted["id_token"], KeySet.import_key_set(keys), registry=_SIGNATURES)
    expected = {
        "iss": {"essential": True, "value": provider["issuer"]},
        "aud": {"essential": True, "value": oidc.client_id},
    }
    sent = {"nonce": nonce, "client_id": oidc.client_id, "access_token": granted["access_token"]}
    CodeIDToken(token.claims, token.header, expected, sent).validate(leeway=_LEEWAY_SECONDS)
    subject = token.claims["sub"]
    if not (0 < len(subject) <= bounds.MAX_IDENTIFIER and bounds.is_storable(subject)):
        raise ValueError("its subject is empty, too long or not text")
    return token.claims


def _name(claims: Document) -> str:
    return next((name for name in map(claims.get, _NAME_CLAIMS) if name and type(name) is str), "")


def _groups(oidc: Oidc, claims: Document) -> list[object] | None:
    """The claim's name may have dots of its own, or they may lead into an object."""
    found: Any = claims
    name = oidc.groups_claim
    for step in [name] if name in claims else name.split("."):
        found = found.get(step) if isinstance(found, dict) else None
    if found is None:
        return None
    return list(found) if isinstance(found, list | dict) else [found]
