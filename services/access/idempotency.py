"""`Idempotency-Key`: the first answer is committed with the work, and given to every retry."""

import re
from collections.abc import Callable

from sqlalchemy import Text, bindparam, exists, select, update

from models.base import WHOLE
from models.partners import IdempotencyRecord as Record
from services.base import bounds, clock
from services.base.database.statements import Statement, upsert
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal

KEPT_FOR = 48 * clock.HOUR

_PARTNER = bindparam("partner", type_=WHOLE)
_KEY, _QUOTED = bindparam("name", type_=Text), bindparam("quoted", type_=Text)
_PARTNERS_OWN = Record.partner_id == _PARTNER
# Version 0.1 stored a key with its quotes, so both spellings are looked for.
_CLAIM = Statement(
    lambda dialect: (
        upsert(dialect, Record)
        .from_select(
            ["partner_id", "key", "fingerprint", "created_at"],
            select(
                _PARTNER,
                _KEY,
                bindparam("fingerprint", type_=Text),
                bindparam("now", type_=WHOLE),
            ).where(~exists().where(_PARTNERS_OWN, Record.key == _QUOTED)),
        )
        .on_conflict_do_nothing()
    )
)
_READ = Statement(
    select(Record.key, Record.fingerprint, Record.answer).where(
        _PARTNERS_OWN, Record.key.in_([_KEY, _QUOTED])
    )
)
_REMEMBER = Statement(
    update(Record).where(_PARTNERS_OWN, Record.key == _KEY).values(answer=bindparam("answer"))
)


@transactional
def once(
    partner_id: int, sent_key: str, fingerprint: str, work: Callable[[], bytes]
) -> tuple[bytes, bool]:
    """Returns the answer, and whether it was given before.

    A copy that arrives at the same time waits on the claim until this one commits.
    """
    names = {"partner": partner_id, **_spellings(sent_key)}
    while not _CLAIM.run(**names, fingerprint=fingerprint, now=clock.now()):
        if earlier := _READ.rows(**names):  # else it was pruned just now
            answers = {key: answer for key, seen, answer in earlier if seen == fingerprint}
            if not answers:
                why = "This Idempotency-Key was already used for a different request."
                raise Refusal(Reason.KEY_REUSED, why)
            return str(answers.get(sent_key) or answers.popitem()[1]).encode(), True
    answer = work()
    _REMEMBER.run(partner=partner_id, name=names["name"], answer=answer.decode())
    return answer, False


def _spellings(sent: str) -> dict[str, str]:
    """The key, bare and as a quoted string of RFC 8941."""
    if len(sent) > 2 and sent[0] == sent[-1] == '"':
        bare, quoted = re.sub(r'\\(["\\])', r"\1", sent[1:-1]), sent
    else:
        bare, quoted = sent, '"' + sent.replace("\\", "\\\\").replace('"', '\\"') + '"'
    bounds.optional_text(bare, "Idempotency-Key")
    return {"name": bare, "quoted": quoted}
