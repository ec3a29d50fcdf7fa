"""When each kind of background work last ran, on any node, and whether it has stalled."""

from dataclasses import dataclass
from enum import StrEnum

from sqlalchemy import select

from models.base import db
from models.operations import Job
from services.base import clock
from services.base.database.statements import upsert
from services.base.database.transactions import transactional


class Work(StrEnum):
    WEBHOOKS = "webhooks"
    IMPORTS = "imports"
    HOUSEKEEPING = "housekeeping"


_NAMES_AND_LIMITS = {
    Work.WEBHOOKS: ("Sending webhooks", 5 * clock.MINUTE),
    Work.IMPORTS: ("Running imports", 15 * clock.MINUTE),  # a large file takes a while to read
    Work.HOUSEKEEPING: ("Expiring points", 150 * clock.MINUTE),  # a restart can cost one turn
}


@dataclass(frozen=True)
class Progress:
    work: Work
    name: str
    ran_at: int | None
    is_stalled: bool


@transactional
def record_run(work: Work) -> None:
    now = clock.now()
    db.session.execute(
        upsert(db.engine.dialect, Job)
        .values(name=work, due_at=now, ran_at=now)
        .on_conflict_do_update(index_elements=["name"], set_={"ran_at": now})
    )


def progress() -> list[Progress]:
    ran = {row.name: row.ran_at for row in db.session.execute(select(Job.name, Job.ran_at))}
    return [
        Progress(work, name, ran.get(work), clock.now() - (ran.get(work) or 0) > limit)
        for work, (name, limit) in _NAMES_AND_LIMITS.items()
    ]
