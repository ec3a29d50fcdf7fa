"""Who is calling, and about which member."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sqlalchemy import Dialect, Text, and_, bindparam, cast, or_, select

from models.partners import AccessToken, IdentifierType, MemberSession, Partner
from models.program import ProgramRecord
from services.base import clock, tokens
from services.base.actors import Actor
from services.base.database.statements import Statement, upsert
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.program.current import Program, current_program
from services.program.settings import milliseconds


@dataclass(frozen=True, slots=True)
class Session:
    correlation_id: str
    member_id: int
    identifier_type: str = IdentifierType.ACCOUNT_ID
    card: str | None = None
    channel: str | None = None

    @property
    def has_strong_identifier(self) -> bool:
        """Anyone may know a member's phone number or email, so neither can spend points."""
        return self.identifier_type not in (IdentifierType.PHONE_NUMBER, IdentifierType.EMAIL)

    def require_strong_identifier(self) -> None:
        if not self.has_strong_identifier:
            raise Refusal(
                Reason.WEAK_IDENTIFIER,
                "A member who was identified by phone number or email cannot redeem. "
                "Identify them by card or account id.",
            )


@dataclass(frozen=True, slots=True)
class Caller:
    partner_id: int
    actor: Actor
    all_history: bool
    manages_members: bool
    program: Program
    live_session: Session | None

    @property
    def session(self) -> Session:
        if self.live_session is None:
            why = "The member session is unknown or has lapsed. Start a new one."
            raise Refusal(Reason.NO_SESSION, why)
        return self.live_session


# Everything that a call needs before its own work, in one round trip.
_IDENTIFY = Statement(
    select(
        Partner.id,
        Partner.name,
        cast(Partner.issuers, Text),
        cast(Partner.redeemers, Text),
        Partner.all_history,
        Partner.manage_members,
        select(ProgramRecord.revision).scalar_subquery(),
        MemberSession.member_id,
        MemberSession.identifier_type,
        MemberSession.card,
        MemberSession.channel,
    )
    .join_from(AccessToken, Partner)
    .outerjoin(
        MemberSession,
        and_(
            MemberSession.partner_id == Partner.id,
            MemberSession.correlation_id == bindparam("correlation_id"),
            MemberSession.expires_at > bindparam("now"),
        ),
    )
    .where(AccessToken.token_hash == bindparam("token_hash"))
    .where(AccessToken.expires_at > bindparam("now"), Partner.revoked_at.is_(None))
)


def _start_or_renew(dialect: Dialect) -> Any:
    names = [column.name for column in MemberSession.__table__.columns]
    insert = upsert(dialect, MemberSession).values({name: bindparam(name) for name in names})
    return insert.on_conflict_do_update(
        index_elements=names[:2],
        set_={name: insert.excluded[name] for name in names[2:]},
        where=or_(
            MemberSession.member_id == insert.excluded.member_id,
            MemberSession.expires_at <= bindparam("now"),
        ),
    )


_START = Statement(_start_or_renew)


def identify(token: str, correlation_id: str = "") -> Caller:
    row = _IDENTIFY.first(
        token_hash=tokens.digest(token), correlation_id=correlation_id, now=clock.now()
    )
    if row is None:
        why = "The access token is missing, unknown or expired. Get one from /oauth/token."
        raise Refusal(Reason.UNAUTHENTICATED, why)
    session = None if row[7] is None else Session(correlation_id, *row[7:])
    grants = bool(row[4]), bool(row[5])
    return Caller(row[0], _actor(*row[:4]), *grants, current_program(row[6]), session)


@lru_cache(maxsize=1024)
def _actor(partner_id: int, name: str, issuers: str, redeemers: str) -> Actor:
    return Actor.of_partner(partner_id, name, json.loads(issuers), json.loads(redeemers))


@transactional
def start(caller: Caller, session: Session) -> None:
    if "/" in session.correlation_id or session.correlation_id in (".", ".."):
        why = "correlationId goes into paths, so it cannot hold a slash or be only dots."
        raise invalid("correlationId", why)
    now = clock.now()
    started = _START.run(
        partner_id=caller.partner_id,
        correlation_id=session.correlation_id,
        member_id=session.member_id,
        identifier_type=str(session.identifier_type),
        card=session.card,
        channel=session.channel,
        expires_at=now + milliseconds(caller.program.settings.limits.member_session),
        now=now,
    )
    if not started:
        raise Refusal(Reason.ALREADY_EXISTS, "That correlationId is in use for another member.")
