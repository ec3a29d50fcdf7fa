"""A filtered member list as rows, read from one snapshot in flat memory."""

from services.base import days
from services.base.database.transactions import snapshot
from services.members.listing import MemberList
from services.program.current import Program
from services.reports.exports import Rows

_BATCH = 2000
_AS_STORED = ("loyalty_id", "first_name", "last_name", "email", "phone", "external_id", "status")


def rows(program: Program, members: MemberList) -> Rows:
    yield [
        *_AS_STORED,
        *("current_tier", "balance", "last_activity", "expiring", "expiring_by", "account_id"),
    ]
    with snapshot(replica=True):
        for ids in members.ids_in_order(_BATCH):
            for line in members.lines(ids, expiring=True):
                active_at = line.last_activity_at
                yield [
                    *(getattr(line, name) for name in _AS_STORED),
                    *(program.rule_tier(line.tier), line.balance),
                    None if active_at is None else days.of(active_at, program.zone),
                    *(line.expiring, members.expiring_by, line.account_id),
                ]
