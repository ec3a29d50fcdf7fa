"""How many members each tier has, and would have under other settings."""

from collections import Counter
from dataclasses import dataclass, field

from sqlalchemy import func, select

from models.base import db
from models.members import AccountStatus, Member
from services.base import clock
from services.base.database.paging import in_batches
from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.ledger import accounts
from services.members import tiers
from services.program.current import Program


@dataclass
class TierCounts:
    """Of every account that is not closed."""

    before: Counter[str] = field(default_factory=Counter)
    after: Counter[str] = field(default_factory=Counter)
    moving: int = 0


def compare(before: Program, after: Program) -> Steps[TierCounts]:
    counts, now = TierCounts(), clock.now()
    members = select(Member.id).where(Member.status != AccountStatus.CLOSED)
    with snapshot(replica=True):
        last_id = db.session.scalar(select(func.max(Member.id))) or 1
        for rows in in_batches(members, Member.id):
            yield rows[0].id / last_id
            batch = accounts.read_all([row.id for row in rows]).values()
            old, new = (tiers.standings(program, batch, now) for program in (before, after))
            counts.before.update(each.tier for each in old.values())
            counts.after.update(each.tier for each in new.values())
            counts.moving += sum(old[key].tier != new[key].tier for key in old)
    return counts
