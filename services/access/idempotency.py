"""`Idempotency-Key`: the first answer is committed with the work, and given to every retry."""

from collections.abc import Callable

from sqlalchemy import and_, bindparam, select, update

from models.partners import IdempotencyRecord as Record
from services.base import clock
from services.base.database.statements import Statement, upsert
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal

KEPT_FOR = 48 * clock.HOUR

_THIS = and_(Record.partner_id == bindparam("partner"), Record.key == bindparam("name"))
_CLAIM = Statement(
    lambda dialect: (
        upsert(dialect, Record)
        .values(
            partner_id=bindparam("partner"),
            key=bindparam("name"),
            fingerprint=bindparam("fingerprint"),
            created_at=bindparam("now"),
        )
        .on_conflict_do_nothing()
    )
)
_READ = Statement(select(Record.fingerprint, Record.answer).where(_THIS))
_REMEMBER = Statement(update(Record).where(_THIS).values(answer=bindparam("answer")))


@transactional
def once(partner_id: int, key: str, fingerprint: str, work: Callable[[], bytes]) -> bytes:
    """A copy that arrives at the same time waits on the claim until this one commits."""
    while not _CLAIM.run(partner=partner_id, name=key, fingerprint=fingerprint, now=clock.now()):
        if earlier := _READ.first(partner=partner_id, name=key):  # else it was pruned just now
            if earlier[0] != fingerprint:
                why = "This Idempotency-Key was already used for a different request."
                raise Refusal(Reason.KEY_REUSED, why)
            return str(earlier[1]).encode()
    answer = work()
    _REMEMBER.run(partner=partner_id, name=key, answer=answer.decode())
    return answer
