"""Signing in with the company's OpenID Connect provider."""

from flask import Response, flash, render_template, request, session, url_for
from flask_login import current_user

from blueprints import node
from blueprints.console.account import sign_in
from blueprints.console.kit import access
from blueprints.console.kit.access import go_to, is_htmx
from blueprints.console.kit.pages import Page
from models.base import Document
from models.staff import User
from services.access import company_accounts
from services.access.company_accounts import Identity
from services.base import clock
from services.base.config import Oidc
from services.base.refusals import Reason, Refusal

blueprint = access.screen("company_login", "/login/company")

_TIME_AWAY = 15 * clock.MINUTE
# Several tabs may each begin, and all of their attempts must fit in one cookie.
_ATTEMPTS_KEPT = 3
_LONGEST_WANTED = 500


@blueprint.get("")
@access.anyone
def start() -> Page:
    wanted = request.args.get("next")
    try:
        return leave(wanted)
    except Refusal as refusal:
        return _turn_back(refusal, url_for("sign_in.login", next=wanted))


@blueprint.get("/callback")
@access.anyone
def finish() -> Page:
    from services.access import oidc

    if (trip := _take_trip(request.args.get("state"))) is None:
        why = "That sign-in took too long, or began in another browser. Try again."
        return _turn_back(Refusal(Reason.UNAUTHENTICATED, why), url_for("sign_in.login"))
    try:
        user = _user(trip, oidc.finish(_provider(), trip["attempt"], request.args))
        if not user.has_access:
            session.clear()
            session["ask_again"] = True  # lets them try another account
            return render_template("account/sign_in/no_access.html", user=user), 403
        page = sign_in.admit(user, trip["wanted"], by_company=True)
    except Refusal as refusal:
        return _turn_back(refusal, _where_it_began(trip))
    if trip["connects"]:
        flash("Your company login is connected.", "success")
    return page


def leave(wanted: str | None, *, connects: int | None = None, invitation: str = "") -> Response:
    """Send the browser to the provider: to sign in, or to connect a user or an invitation."""
    from services.access import oidc

    ask_again = bool(connects or invitation or session.get("ask_again"))
    callback = access.absolute_url("company_login.finish")
    url, attempt = oidc.begin(_provider(), callback, ask_again=ask_again)
    trip = {
        "attempt": attempt,
        "until": clock.now() + _TIME_AWAY,
        "wanted": wanted if len((wanted or "").encode()) <= _LONGEST_WANTED else None,
        "connects": connects,
        "invitation": invitation,
    }
    session["trips"] = [*session.get("trips", []), trip][-_ATTEMPTS_KEPT:]
    if request.method != "POST" or is_htmx():
        return go_to(url)
    # The Content-Security-Policy lets no form lead to another site, even by a redirect.
    page = render_template("account/sign_in/leaving.html", url=url)
    return Response(page, headers={"Refresh": f"0; url={url}"})


def _provider() -> Oidc:
    if (provider := node.settings().oidc) is None:
        raise Refusal(Reason.FEATURE_OFF, "This server has no company login set up.")
    return provider


def _take_trip(state: str | None) -> Document | None:
    """The state ties an answer to the browser that asked for it, once."""
    trips = {trip["attempt"]["state"]: trip for trip in session.get("trips", [])}
    if (trip := trips.pop(state, None)) is None:
        return None
    session["trips"] = list(trips.values())
    return trip if trip["until"] > clock.now() else None


def _user(trip: Document, identity: Identity) -> User:
    if trip["invitation"]:
        return company_accounts.accept_invitation(trip["invitation"], identity)
    if not trip["connects"]:
        return company_accounts.recognise(identity)
    if not (current_user.is_authenticated and current_user.user.id == trip["connects"]):
        raise Refusal(Reason.UNAUTHENTICATED, "You were signed out, so nothing was connected.")
    return company_accounts.connect(trip["connects"], identity)


def _where_it_began(trip: Document) -> str:
    if trip["invitation"]:
        return url_for("invitation.accept", token=trip["invitation"])
    if trip["connects"]:
        return url_for("account.show")
    return url_for("sign_in.login", next=trip["wanted"])


def _turn_back(refusal: Refusal, url: str) -> Response:
    flash(refusal.sentence, "danger")
    return go_to(url)
