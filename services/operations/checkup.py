"""What an operator should know of an instance. Nothing here writes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from sqlalchemy import func, select, text

from models.audit import Action, AuditRow
from models.base import db
from models.events import Webhook
from services.base import clock
from services.base.config import Config
from services.base.database import engines, faults, replica, requirements, schema, upkeep
from services.base.formats import Formats
from services.base.refusals import Refusal
from services.operations import jobs, nodes

_CLOCK_TOLERANCE = 5 * clock.SECOND
_BACKUP_TOO_OLD = 7 * clock.DAY


class Level(StrEnum):
    OK = "ok"
    WARNING = "warning"
    PROBLEM = "problem"


@dataclass(frozen=True)
class Finding:
    topic: str
    level: Level
    sentence: str


def everything(config: Config) -> Iterator[Finding]:
    """As far as the database lets it go."""
    try:
        requirements.check()
        yield from _engine()
        yield from _durability()
        schema.require_current()
        yield Finding("Schema", Level.OK, f"It is current, at {schema.stored_version()}.")
        yield from _replica()
        yield from _clocks()
        yield from _secret_keys(config)
        yield _last_backup()
        yield from _background_work()
        yield from _webhooks()
    except Refusal as refusal:
        yield Finding("Schema", Level.PROBLEM, refusal.sentence)
    except faults.OUTAGES as error:
        why = f"The database cannot be used: {faults.describe(error)}"
        yield Finding("Connection", Level.PROBLEM, why)


def needing_attention(config: Config) -> list[Finding]:
    """What an admin would otherwise learn of from a complaint."""
    found = (*_background_work(), *_webhooks(), *_secret_keys(config))
    return [each for each in found if each.level != Level.OK]


def _engine() -> Iterator[Finding]:
    if db.engine.dialect.name == "sqlite":
        about = f"SQLite {db.session.scalar(select(func.sqlite_version()))}"
    else:
        about = f"PostgreSQL {_setting('server_version')}"
        if engines.driver_of(db.session.connection()).is_pooled:
            about += ", through a pooler"
    if problem := upkeep.why_not_writable():
        yield Finding("Connection", Level.PROBLEM, f"{about}. {problem}")
    else:
        yield Finding("Connection", Level.OK, f"{about}. It takes writes.")
    if warning := requirements.encoding_warning():
        yield Finding("Encoding", Level.WARNING, warning)


def _durability() -> Iterator[Finding]:
    if db.engine.dialect.name == "sqlite":
        is_full = db.session.scalar(text("PRAGMA synchronous")) >= 2
        is_logged = db.session.scalar(text("PRAGMA journal_mode")) == "wal"
        off = [name for name, on in (("synchronous", is_full), ("WAL", is_logged)) if not on]
        where = "on disk"
    else:
        needed = ("fsync", "synchronous_commit", "full_page_writes")
        off = [name for name in needed if _setting(name) == "off"]
        waits = _setting("synchronous_standby_names") and _setting("synchronous_commit") != "local"
        where = "on disk and on a standby" if waits else "on disk"
        if not waits and db.session.scalar(text("SELECT count(*) FROM pg_stat_replication")):
            why = "No standby is synchronous, so a failover can lose acknowledged writes."
            yield Finding("Durability", Level.WARNING, why)
    for name in off:
        why = f"{name} is off, so a crash can lose acknowledged writes."
        yield Finding("Durability", Level.PROBLEM, why)
    if not off:
        yield Finding("Durability", Level.OK, f"A write is {where} before it is acknowledged.")


def _replica() -> Iterator[Finding]:
    if engine := db.engines.get(engines.REPLICA):
        if problem := replica.why_not(engine):
            yield Finding("Replica", Level.WARNING, f"It {problem}. Reports use the primary.")
        else:
            yield Finding("Replica", Level.OK, "It is up to date, and reports use it.")


def _clocks() -> Iterator[Finding]:
    clocks = {"this machine": nodes.clock_ahead()}
    clocks |= {node.name: node.clock_ahead for node in nodes.running()}
    problems = [
        f"The clock of {name} is {Formats.duration(abs(ahead))} "
        f"{'ahead of' if ahead > 0 else 'behind'} the database's."
        for name, ahead in clocks.items()
        if abs(ahead) > _CLOCK_TOLERANCE
    ]
    newest = db.session.scalar(select(func.max(AuditRow.created_at))) or 0
    newest = max(newest, *(each.ran_at or 0 for each in jobs.progress()))
    if (early := newest - clock.now()) > _CLOCK_TOLERANCE and not problems:
        problems.append(
            f"The newest record is {Formats.duration(early)} in the future, "
            "so this clock is behind, or one was ahead."
        )
    for problem in problems:
        yield Finding("Clock", Level.PROBLEM, problem)
    if not problems:
        yield Finding("Clock", Level.OK, "It agrees with the database.")


def _secret_keys(config: Config) -> Iterator[Finding]:
    by_key = defaultdict(list)
    for node in nodes.running():
        by_key[node.key_digest].append(node.name)
    if len(by_key) > 1:
        groups = "; ".join(f"one on {', '.join(names)}" for names in by_key.values())
        yield Finding(
            "Secret key",
            Level.PROBLEM,
            f"The nodes' secret keys differ, which signs staff out at random: {groups}. "
            "Give them all the same POINTDESK_SECRET_KEY.",
        )
    elif by_key and nodes.key_digest(config) not in by_key:
        why = "This node's secret key differs from that of the running nodes."
        yield Finding("Secret key", Level.PROBLEM, f"{why} Set POINTDESK_SECRET_KEY to theirs.")
    else:
        agreed = "Every running node has this one." if by_key else "No node is running."
        yield Finding("Secret key", Level.OK, agreed)


def last_backup_at() -> int | None:
    taken = select(AuditRow.created_at).filter_by(action=Action.BACKUP_TAKEN)
    return db.session.scalar(taken.order_by(AuditRow.id.desc()).limit(1))


def _last_backup() -> Finding:
    if (taken_at := last_backup_at()) is None:
        return Finding("Last backup", Level.WARNING, "`pointdesk backup` has never run here.")
    level = Level.WARNING if clock.now() - taken_at > _BACKUP_TOO_OLD else Level.OK
    return Finding("Last backup", level, f"It was taken {_ago(taken_at)}.")


def _background_work() -> Iterator[Finding]:
    remedy = "Check that `pointdesk serve` or `pointdesk worker` is running, and read its log."
    progress = jobs.progress()
    if not any(each.ran_at for each in progress):
        yield Finding("Background work", Level.WARNING, f"It has never run. {remedy}")
        return
    ran = {each: f"last ran {_ago(each.ran_at)}" for each in progress if each.ran_at}
    told = {each: f"{each.name} {ran.get(each, 'has never run')}." for each in progress}
    if stalled := [told.pop(each) for each in progress if each.is_stalled]:
        why = f"It has stalled. {' '.join(stalled)} {remedy}"
        yield Finding("Background work", Level.PROBLEM, why)
    for sentence in told.values():
        yield Finding("Background work", Level.OK, sentence)


def _webhooks() -> Iterator[Finding]:
    is_off = Webhook.removed_at.is_(None) & Webhook.disabled_at.is_not(None)
    for number in db.session.scalars(select(Webhook.id).where(is_off).order_by(Webhook.id)):
        yield Finding("Webhooks", Level.WARNING, f"Webhook {number} is off, so its events wait.")


def _setting(name: str) -> str:
    return str(db.session.scalar(select(func.current_setting(name))))


def _ago(instant: int) -> str:
    return f"{Formats.duration(clock.now() - instant)} ago"
