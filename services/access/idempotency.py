"""`Idempotency-Key`: the first answer is committed with the work, and given to every retry."""

from collections.abc import Callable, Collection

from sqlalchemy import bindparam, select, update

from models.partners import IdempotencyRecord as Record
from services.base import bounds, clock
from services.base.database.statements import Statement, upsert
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal

KEPT_FOR = 48 * clock.HOUR

_PARTNERS_OWN = Record.partner_id == bindparam("partner")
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
# Version 0.1 kept a key's quotes, so `k` and `"k"` may each have an answer from before an upgrade.
_READ = Statement(
    select(Record.key, Record.fingerprint, Record.answer).where(
        _PARTNERS_OWN, Record.key.in_([bindparam("name"), bindparam("sent")])
    )
)
_REMEMBER = Statement(
    update(Record)
    .where(_PARTNERS_OWN, Record.key == bindparam("name"))
    .values(answer=bindparam("answer"))
)


@transactional
def once(
    partner_id: int,
    sent_key: str,
    fingerprint: str,
    work: Callable[[], bytes],
    also_known_as: Callable[[], Collection[str]] = tuple,
) -> tuple[bytes, bool]:
    """Returns the answer, and whether it was given before.

    A copy that arrives at the same time waits on the claim until this one commits.
    `also_known_as` gives the fingerprints that the same request would have had before a merge.
    """
    key = _unquoted(sent_key)
    while not _CLAIM.run(partner=partner_id, name=key, fingerprint=fingerprint, now=clock.now()):
        if earlier := _READ.rows(partner=partner_id, name=key, sent=sent_key):  # else just pruned
            answers = {
                name: answer
                for name, seen, answer in earlier
                if seen == fingerprint or seen in also_known_as()
            }
            if not answers:
                why = "This Idempotency-Key was already used for a different request."
                raise Refusal(Reason.KEY_REUSED, why)
            return str(answers.get(sent_key) or answers.popitem()[1]).encode(), True
    answer = work()
    _REMEMBER.run(partner=partner_id, name=key, answer=answer.decode())
    return answer, False


def _unquoted(key: str) -> str:
    """The header may be a quoted string, as in RFC 8941."""
    if len(key) > 2 and key[0] == key[-1] == '"':
        key = key[1:-1].replace('\\"', '"').replace("\\\\", "\\")
    bounds.optional_text(key, "Idempotency-Key")
    return key
