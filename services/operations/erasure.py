"""Erasing the person behind a closed account. Points, amounts and who did what all stay."""

import logging

from sqlalchemy import delete, select, text, update

from models.audit import Action
from models.base import db
from models.events import EventType
from models.members import AccountStatus, Member
from models.operations import Job
from services.base import clock
from services.base.actors import Actor
from services.base.database import faults, upkeep
from services.base.database.statements import run_sql, upsert
from services.base.database.transactions import transactional
from services.base.database.write_queue import queue_for
from services.base.refusals import Reason, Refusal
from services.events import activity, outbox
from services.imports import forgetting
from services.members import erased, households, lookup, own_records, search_terms, traces
from services.members.mentions import Mentions
from services.program.current import current_program
from services.redeeming import preferences

log = logging.getLogger("pointdesk.erasure")

# A rewrite holds every till up, so a larger file waits for `pointdesk init --compact`.
LARGEST_REWRITTEN = 128 * 2**20  # in bytes

_WIPING = "wiping"  # a job that stands until SQLite's files are clean; `ran_at` is the rewrite
_PENDING_WIPE = select(Job.due_at, Job.ran_at).filter_by(name=_WIPING)
_FILE_SIZE = text("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")


def require_erasable(member: Member) -> None:
    if member.erased_at:
        raise Refusal(Reason.FORBIDDEN, "This account was erased already.")
    if member.status != AccountStatus.CLOSED:
        raise Refusal(Reason.INVALID, "Close the account before erasing it.")


def erase(member_id: int, actor: Actor) -> None:
    """The card numbers and account id stay, as the ledger's keys. It takes no free-text reason."""
    require_erasable(member := lookup.by_id(member_id))
    _erase(member_id, actor, Mentions(member), own_records.answers_about(member))
    try:
        wipe_files()
    except faults.OUTAGES as error:
        log.warning("The server will wipe the database's files later: %s", faults.describe(error))


@transactional
def _erase(
    member_id: int, actor: Actor, mentions: Mentions, answers: list[own_records.AnswerKey]
) -> None:
    households.remove(member_id, actor, "The account was erased.")  # a list may have closed it
    require_erasable(member := lookup.lock(member_id))
    details = traces.details_of(member)
    erased.remember(details)
    forgetting.forget(member, mentions.renamed)
    mentions.blank_out(actor)

    accounts = [member, *lookup.merged_into(member)]
    for account in accounts:
        for name in (*traces.FIELDS, "email_key"):
            setattr(account, name, None)
        account.email_book, account.erased_at = {}, clock.now()
        outbox.forget_member(account.id)
    preferences.forget(member)
    search_terms.index(member)
    own_records.clear([each.id for each in accounts], answers, traces.suggestive(details))

    events = outbox.Outbox(current_program(), clock.now())
    for account in accounts:  # a receiver may never have heard of the merge
        events.add(EventType.MEMBER_ERASED, account)
    events.write()
    activity.record_change(member_id, actor, Action.MEMBER_ERASED, "Personal data erased")
    if db.engine.dialect.name == "sqlite":
        job = upsert(db.engine.dialect, Job).values(name=_WIPING, due_at=clock.now())
        again = {"due_at": Job.due_at + 1, "ran_at": None}
        db.session.execute(job.on_conflict_do_update(index_elements=["name"], set_=again))


def wipe_files() -> None:
    """Takes erased text out of SQLite's spare space and its log.

    The server repeats this until it is done, as a long read, such as a backup, needs the log.
    """
    if db.engine.dialect.name != "sqlite" or not (job := db.session.execute(_PENDING_WIPE).first()):
        return
    if job.ran_at is None:
        _rewrite_if_small()
    if upkeep.empty_the_log():
        _finish_wiping(job.due_at)


def _rewrite_if_small() -> None:
    """SQLite zeroes what it deletes, but may have left a copy when it once moved the row."""
    with queue_for(str(db.engine.url.database)):
        # Every worker may be here at once. The first does the work.
        job = db.session.execute(_PENDING_WIPE).first()
        if job is None or job.ran_at:
            return
        try:
            if db.session.scalars(_FILE_SIZE).one() <= LARGEST_REWRITTEN:
                run_sql("VACUUM")
        except faults.OUTAGES as error:
            log.warning("Run `pointdesk init --compact`: %s", faults.describe(error))
        db.session.execute(update(Job).filter_by(name=_WIPING).values(ran_at=clock.now()))


@transactional
def _finish_wiping(due_at: int) -> None:
    """Unless another erasure has come since."""
    db.session.execute(delete(Job).filter_by(name=_WIPING, due_at=due_at))
