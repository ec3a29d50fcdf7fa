"""Keeping the copy of each member's tier up to date, and announcing when it changes.

Nothing that moves points relies on the copy. Lists and valuations read it.
"""

from collections.abc import Collection

from sqlalchemy import bindparam, delete, select, update

from models.base import db
from models.events import EventType
from models.members import ActivityKind, Member
from models.purchases import TierSweep
from services.base import clock, days, tokens
from services.base.actors import SYSTEM
from services.base.database.statements import Statement
from services.base.database.transactions import transactional
from services.events import activity
from services.events.outbox import Outbox
from services.ledger import accounts, tier_totals
from services.ledger.accounts import Account
from services.members import tiers
from services.members.tiers import Standing
from services.program.current import Program, current_program, lock_program

_BATCH = 500
_STORE = Statement(
    update(Member)
    .where(Member.id == bindparam("key"))
    .values(current_tier=bindparam("current"), tier_review_on=bindparam("review_on"))
)


def note(program: Program, account: Account, standing: Standing, outbox: Outbox) -> bool:
    """Returns whether the account's copy changed, which the caller must then store."""
    stored, before = (
        (account.current_tier, account.tier_review_on),
        account.current_tier or account.tier,
    )
    follows_grant = program.settings.tiering is None and account.tier_until is None
    account.current_tier = None if follows_grant else standing.tier
    account.tier_review_on = standing.until
    if (after := account.current_tier or account.tier) != before:
        tier_totals.note_move(account.id, before, after)
    if standing.tier != program.rule_tier(before):
        title = (
            f"Tier changed from {program.tier_name(before)} to {program.tier_name(standing.tier)}"
        )
        activity.add(account.id, ActivityKind.NOTIFICATION, SYSTEM, title)
        outbox.add(
            EventType.TIER_CHANGED,
            account,
            tier=standing.tier,
            previousTier=before,
            until=standing.until,
        )
    return stored != (account.current_tier, account.tier_review_on)


@transactional
def review(member_ids: Collection[int]) -> None:
    """Before changing a granted tier, set `current_tier` to the old one if it is null."""
    db.session.flush()
    program, locked = current_program(), accounts.lock_all(member_ids)
    now = clock.now()
    outbox, changed = Outbox(program, now), []
    for member_id, standing in tiers.standings(program, locked.values(), now).items():
        if note(program, account := locked[member_id], standing, outbox):
            changed.append(
                {
                    "key": member_id,
                    "current": account.current_tier,
                    "review_on": account.tier_review_on,
                }
            )
    _STORE.run_each(changed)
    outbox.write()


def review_due() -> None:
    """Those whose tier has run out or may have moved, and everyone after a change of settings."""
    while True:
        today = days.of(clock.now(), current_program().zone)
        due = db.session.scalars(
            select(Member.id).where(Member.tier_review_on < today).limit(_BATCH)
        ).all()
        if not due:
            break
        review(due)
    while _is_sweep_due(current_program()):
        _sweep_on()


def _digest(program: Program) -> str:
    if (tiering := program.settings.tiering) is None:
        return ""
    qualifying = sorted(key for key, code in program.reward_codes.items() if code.qualifies)
    return tokens.digest(
        repr((tiering.model_dump_json(), qualifying, program.zone.key, sorted(program.tiers)))
    )


def _is_sweep_due(program: Program) -> bool:
    stored = db.session.execute(select(TierSweep.settings_digest, TierSweep.after_member)).first()
    return tuple(stored or ("", None)) != (_digest(program), None)


@transactional
def _sweep_on() -> None:
    lock_program()
    digest = _digest(current_program())
    if (sweep := db.session.get(TierSweep, digest)) is None:
        db.session.execute(delete(TierSweep))
        db.session.add(sweep := TierSweep(settings_digest=digest, after_member=0))
    if sweep.after_member is not None:
        later = select(Member.id).where(Member.id > sweep.after_member).order_by(Member.id)
        batch = db.session.scalars(later.limit(_BATCH)).all()
        sweep.after_member = batch[-1] if batch else None
        review(batch)
