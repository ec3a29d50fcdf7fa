"""Enrolment, member sessions, balances, history and preferences."""

import uuid
from typing import cast

from flask import request
from werkzeug.routing import PathConverter

from blueprints.partner_api import answers, requests, wording
from blueprints.partner_api.operations import Operation, blueprint
from models.partners import IdentifierType
from services.access import sessions
from services.access.sessions import Caller, Session
from services.base import clock
from services.base.database.transactions import snapshot
from services.base.refusals import invalid
from services.ledger import history, last_days
from services.members import cards, lookup, profiles, tiers
from services.members.profiles import Profile
from services.redeeming import balances, preferences

IDENTIFIER_HEADER = "X-Identifier-Type"


class _AnyPath(PathConverter):
    regex = "(?s:.+?)"  # an identifier may start with a slash, or hold a line break
    part_isolating = False


blueprint.record_once(lambda setup: setup.app.url_map.converters.update(path=_AnyPath))


@Operation("POST", "/client/users", wording.ENROL, requests.Enrolment)
def enrol(caller: Caller, sent: requests.Enrolment) -> answers.Enrolled:
    """Enrol a member"""
    profile = Profile(
        sent.first_name, sent.last_name, sent.email, sent.phone_number, sent.external_identifier
    )
    member = profiles.enrol(profile, caller.actor, sent.physical_card)
    return {"accountId": member.account_id, "loyaltyId": member.loyalty_id, "status": member.status}


@Operation(
    "POST",
    "/client/users/<path:identifier>/sessions",
    wording.START_SESSION,
    requests.SessionRequest,
)
def start_session(
    caller: Caller, sent: requests.SessionRequest, identifier: str
) -> answers.SessionStarted:
    """Start a member session

    Later calls name the member by the session's correlation id. Take a new one for each customer:
    were it used again, a late retry could pay the next. A session that was started by email or
    phone number can earn points, but cannot spend them.
    """
    named = request.headers.get(IDENTIFIER_HEADER) or IdentifierType.ACCOUNT_ID
    if named not in list(IdentifierType):
        why = f"{IDENTIFIER_HEADER} must be one of {', '.join(IdentifierType)}."
        raise invalid(IDENTIFIER_HEADER, why)
    kind = IdentifierType(named)
    member, card = lookup.by_identifier(caller.program, kind, identifier)
    account_id, loyalty_id = member.account_id, cards.number_to_tell(member, card)
    name = sent.correlation_id or str(uuid.uuid4())
    sessions.start(caller, Session(name, member.id, kind, card, sent.channel))
    return {
        "accountId": account_id,
        "loyaltyId": loyalty_id,
        "correlationId": name,
        "sessionId": name,
    }


@Operation("GET", "~/balance", wording.BALANCE, requests.BalanceQuery)
def balance(caller: Caller, sent: requests.BalanceQuery) -> answers.Balance:
    """Read the balance

    Available points are the balance less open holds, pending points and what is owed. `household`
    is present for a member who may redeem the household's points. `expiring` has the next twelve
    last days at most, with held and overdue points. The redeemable range is what this member
    session could reserve now under the Default rule: both ends are 0 if it cannot redeem.
    """
    with snapshot():
        standing = balances.standing_of(caller.session.member_id)
        tier = tiers.standing_of(caller.program, standing.member, clock.now()).tier
        expiring = last_days.upcoming(caller.program, standing.member)
        least, most, terms = balances.redeemable(
            caller.program, standing, caller.session, tier, sent.business_unit
        )

    def worth(points: int) -> answers.Value | None:
        return answers.value(terms.value_of(points), terms.currency) if terms else None

    answer: answers.Balance = {
        "pointsBalance": standing.member.balance,
        "availablePointsBalance": standing.member.available,
        "lastActivityDate": standing.member.last_activity_at,
        "pendingPoints": standing.member.pending,
        "pointsOwed": standing.member.owed,
        "tier": tier,
        "expiring": [{"lastDay": day, "points": points} for day, points in expiring],
        "userMinRedeemPoints": least,
        "userMaxRedeemPoints": most,
        "userMinRedeemValue": worth(least),
        "userMaxRedeemValue": worth(most),
    }
    if standing.member.draws_on_household:
        answer["household"] = {
            "pointsBalance": standing.pool.balance,
            "availablePointsBalance": standing.pool.available,
        }
    return answer


@Operation("GET", "~/transactions/history/v2", wording.IN_SESSION, requests.HistoryQuery)
def transactions(caller: Caller, sent: requests.HistoryQuery) -> answers.History:
    """List transactions

    Newest first. Only your own and whatever undid them, unless an admin has let you see the whole
    history.
    """
    found = history.of_member(
        caller.session.member_id,
        partner_id=None if caller.all_history else caller.partner_id,
        limit=sent.limit,
        after_transaction=sent.transaction_id,
        newest=sent.newest,
        oldest=sent.oldest,
    )
    return {"transactions": [answers.transaction(*each) for each in found]}


def _on_preference(method: str, words: wording.Wording, takes: type[requests.Shape]) -> Operation:
    path = "~/redemption-preference"
    return Operation(method, path, words, takes, "redemption_preference", feature_first=True)


@_on_preference("PUT", wording.SET_PREFERENCE, requests.PreferenceRequest)
def set_preference(caller: Caller, sent: requests.PreferenceRequest) -> answers.Preference:
    """Set the redemption preference

    Replaces any earlier one. The member is notified once their balance reaches the threshold.
    """
    stored = preferences.put(
        caller.program,
        caller.session.member_id,
        sent.redemption_type,
        sent.threshold_points,
        sent.status,
        caller.actor,
    )
    return cast(answers.Preference, stored)


@_on_preference("GET", wording.READ_PREFERENCE, requests.PreferenceQuery)
def read_preference(caller: Caller, sent: requests.PreferenceQuery) -> answers.PreferenceAndOptions:
    """Read the redemption preference

    `preference` is empty if there is none. `options.tiers` has the thresholds on offer.
    """
    preferences.require_supported(sent.type)
    stored = preferences.as_published(lookup.by_id(caller.session.member_id))
    return {
        "preference": cast(answers.Preference, stored),
        "options": {"tiers": caller.program.settings.preference_thresholds},
    }


@_on_preference("DELETE", wording.REMOVE_PREFERENCE, requests.PreferenceRemoval)
def remove_preference(caller: Caller, sent: requests.PreferenceRemoval) -> None:
    """Remove the redemption preference"""
    preferences.require_supported(sent.type)
    preferences.remove(caller.program, caller.session.member_id, caller.actor)
