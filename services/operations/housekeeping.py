"""The hourly work: expiry, and pruning what is no longer needed."""

from typing import Any

from sqlalchemy import ColumnElement, bindparam, delete, select, update

from models.base import Base, db
from models.events import Delivery, DeliveryState, Webhook
from models.imports import Import, ImportChunk, ImportProblem, ImportState
from models.members import Activity, ActivityKind
from models.operations import Counter, Job, Node
from models.partners import AccessToken, IdempotencyRecord, MemberSession
from models.staff import Login
from services.access import idempotency
from services.base import clock
from services.base.actors import SYSTEM
from services.base.database.statements import constant, upsert
from services.base.database.transactions import transactional
from services.events import webhooks
from services.events.activity import REFUSALS_KEPT_FOR
from services.ledger import expiry
from services.operations import jobs
from services.operations.jobs import Work
from services.redeeming import redemptions

EVERY = clock.HOUR
_BATCH = 1000
_WEEK, _MONTH = 7 * clock.DAY, 30 * clock.DAY


def run_if_due(idle_timeout: int) -> bool:
    """Of all the workers on all the nodes, one gets each hour's turn."""
    due_at = db.session.scalar(select(Job.due_at).filter_by(name=Work.HOUSEKEEPING))
    if (due_at or 0) > clock.now() or not _take_turn():
        return False
    while redemptions.close_lapsed():
        pass
    expiry.expire_due(SYSTEM)
    prune(idle_timeout)
    jobs.record_run(Work.HOUSEKEEPING)
    return True


@transactional
def _take_turn() -> bool:
    now = clock.now()
    taken = db.session.scalar(
        upsert(db.engine.dialect, Job)
        .values(name=Work.HOUSEKEEPING, due_at=now + EVERY, ran_at=now)
        .on_conflict_do_update(
            index_elements=["name"], set_={"due_at": now + EVERY}, where=Job.due_at <= now
        )
        .returning(Job.name)
    )
    return taken is not None


def prune(idle_timeout: int) -> None:
    now = clock.now()
    _abandon_old_uploads(now - _WEEK)
    removed = select(Webhook.id).where(Webhook.removed_at.is_not(None))
    discarded = select(Import.id).where(Import.state == ImportState.DISCARDED)
    long_finished = select(Import.id).where(Import.finished_at < now - _MONTH)
    is_refusal = Activity.kind == constant(ActivityKind.REFUSAL)
    outdated: list[tuple[type[Base], ColumnElement[bool]]] = [
        (AccessToken, AccessToken.expires_at <= now),
        (MemberSession, MemberSession.expires_at <= now),
        (IdempotencyRecord, IdempotencyRecord.created_at < now - idempotency.KEPT_FOR),
        (Counter, Counter.resets_at <= now),
        (Node, Node.seen_at < now - clock.DAY),
        (Login, Login.last_seen_at < now - idle_timeout),
        (Activity, is_refusal & (Activity.created_at < now - REFUSALS_KEPT_FOR)),
        (Delivery, _ended(DeliveryState.DELIVERED, now - _WEEK)),
        (Delivery, _ended(DeliveryState.FAILED, now - _MONTH)),
        (Delivery, Delivery.webhook_id.in_(removed)),
        (Delivery, webhooks.waited_too_long(now)),
        (ImportChunk, ImportChunk.import_id.in_(discarded)),
        (ImportProblem, ImportProblem.import_id.in_(discarded.union(long_finished))),
    ]
    for model, condition in outdated:
        # The search can read a whole table, so it stays outside the write that tills wait for.
        some = select(*model.__table__.primary_key).where(condition).limit(_BATCH)
        while keys := [row._asdict() for row in db.session.execute(some)]:
            _delete(model, keys, condition)


def _ended(state: DeliveryState, before: int) -> ColumnElement[bool]:
    return (Delivery.state == state) & (Delivery.last_attempt_at < before)


@transactional
def _abandon_old_uploads(before: int) -> None:
    unconfirmed = [ImportState.CHECKING, ImportState.PREVIEWED, ImportState.FAILED]
    db.session.execute(
        update(Import)
        .where(Import.state.in_(unconfirmed), Import.started_at.is_(None))
        .where(Import.created_at < before)
        .values(state=ImportState.DISCARDED, sample=None, finished_at=clock.now())
    )


@transactional
def _delete(model: type[Base], keys: list[dict[str, Any]], condition: ColumnElement[bool]) -> None:
    by_key = (column == bindparam(column.name) for column in model.__table__.primary_key)
    # The condition is repeated, in case a row was renewed after it was found.
    db.session.connection().execute(delete(model).where(*by_key, condition), keys)
