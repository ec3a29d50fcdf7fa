"""Purchases and returns in the making, beside their journal.

What is added counts for whatever is added next, so a list's batch, and its preview, work just as
calls from a till do.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import bindparam, select

from models.purchases import Award
from services.base.database.statements import Statement, among
from services.earning import records, shortlists
from services.earning.baskets import Facts
from services.earning.keeping import Awards
from services.earning.records import Bought
from services.events.outbox import Outbox
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.members import tier_changes, tiers
from services.members.tiers import Gain, Standing
from services.program.earning_terms import period_of

_AWARDS = Statement(
    lambda sql: select(Award.member_id, Award.rule_id, Award.occurred_at).where(
        among(sql, Award.member_id, "members"),
        among(sql, Award.rule_id, "rules"),
        Award.occurred_at >= bindparam("since"),
        Award.occurred_at < bindparam("until"),
    )
)


class _Window(NamedTuple):
    """The period in which a rule with `times` counts them."""

    rule_id: int
    since: int
    until: int


_Windows = tuple[_Window, ...]
_Paid = tuple[int, int, int]  # a rule, a time, and 1 or, for what a return takes away, -1


class Register:
    def __init__(self, journal: Journal) -> None:
        self.journal, self.program = journal, journal.program
        self._by_id: dict[str, Bought] = {}
        self._by_receipt: dict[str, Bought | None] = {}
        self._new: dict[str, Bought] = {}
        self._changed: dict[str, tuple[Bought, Awards]] = {}
        self._returns: list[tuple[Bought, str]] = []
        self._gains: dict[int, list[Gain]] = defaultdict(list)  # by member
        self._awards: dict[int, list[_Paid]] = defaultdict(list)  # by member
        self._stored_awards: dict[tuple[int, _Windows], list[_Paid]] = {}
        self._totals: tiers.Read = {}
        self._standings: dict[int, tuple[Account, Standing]] = {}

    def recall(self, receipt_keys: Collection[str]) -> None:
        """Read many receipts in one round trip, ahead of `receipt`."""
        if unread := [key for key in receipt_keys if key not in self._by_receipt]:
            self._by_receipt |= dict.fromkeys(unread)
            for each in records.by_receipt(unread):
                self._by_receipt[each.receipt_key or ""] = self._by_id.setdefault(
                    each.transaction_id, each
                )

    def expect(self, purchases: Collection[tuple[Account, int]]) -> None:
        """Read the history behind many purchases, each a member and a time, ahead of `facts`."""
        as_of_now = ((account, self.journal.now) for account, _ in purchases)
        self._totals |= tiers.read_ahead(self.program, [*purchases, *as_of_now])
        members: dict[_Windows, set[int]] = defaultdict(set)
        for account, at in purchases:
            members[self._windows(at)].add(account.id)
        for windows, member_ids in members.items():
            if windows:
                self._read_awards(member_ids, windows)

    def receipt(self, key: str) -> Bought | None:
        self.recall([key])
        return self._by_receipt[key]

    def purchase(self, transaction_id: str) -> Bought | None:
        if transaction_id not in self._by_id:
            self._by_id |= {each.transaction_id: each for each in records.by_id([transaction_id])}
        return self._by_id.get(transaction_id)

    def facts(self, account: Account, occurred_at: int) -> Facts:
        """On what is recorded before this purchase."""
        standing = self._standing(account, occurred_at)
        if not (windows := self._windows(occurred_at)):
            return Facts(standing.tier)
        if (account.id, windows) not in self._stored_awards:
            self._read_awards([account.id], windows)
        return Facts(standing.tier, self._times_paid(account.id, windows))

    def add(self, account: Account, bought: Bought) -> Standing:
        """Returns the member's tier, as it then stands."""
        self._by_id[bought.transaction_id] = self._new[bought.transaction_id] = bought
        self._by_receipt[bought.receipt_key or ""] = bought
        self._count(bought, 1)
        return self._note_tier(account)

    def keep_only(
        self, account: Account, bought: Bought, kept: records.Kept, reference: str
    ) -> None:
        """The caller puts the return itself in `bought.returns`."""
        self._mark_changed(bought)
        self._count(bought, -1)
        bought.kept = kept
        self._count(bought, 1)
        self._returns.append((bought, reference))
        self._note_tier(account)

    def free_receipt(self, bought: Bought) -> None:
        """So that a corrected list can record it again."""
        self._mark_changed(bought)
        self._by_receipt[bought.receipt_key or ""] = bought.receipt_key = None

    def write(self) -> None:
        outbox = Outbox(self.program, self.journal.now)
        for account, standing in self._standings.values():
            tier_changes.note(self.program, account, standing, outbox)  # the journal stores it
        self.journal.write()
        records.write(self._new.values(), self._changed.values(), self._returns)
        outbox.write()

    def _windows(self, at: int) -> _Windows:
        zone = self.program.zone
        return tuple(
            _Window(rule.rule_id, *period_of(rule.terms.every, at, zone))
            for rule in shortlists.at(self.program.earning, at, zone).limited
        )

    def _read_awards(self, member_ids: Collection[int], windows: _Windows) -> None:
        rules, starts, ends = zip(*windows, strict=True)
        self._stored_awards |= {(member_id, windows): [] for member_id in member_ids}
        for member_id, rule_id, at in _AWARDS.rows(
            members=list(member_ids), rules=list(rules), since=min(starts), until=max(ends)
        ):
            self._stored_awards[member_id, windows].append((rule_id, at, 1))

    def _times_paid(self, member_id: int, windows: _Windows) -> dict[int, int]:
        by_rule, times = {each.rule_id: each for each in windows}, defaultdict[int, int](int)
        for rule_id, at, count in self._stored_awards[member_id, windows] + self._awards[member_id]:
            if (window := by_rule.get(rule_id)) and window.since <= at < window.until:
                times[rule_id] += count
        return {rule_id: count for rule_id, count in times.items() if count > 0}

    def _mark_changed(self, bought: Bought) -> None:
        if bought.transaction_id not in self._new:
            self._changed.setdefault(bought.transaction_id, (bought, bought.awards))

    def _count(self, bought: Bought, sign: int) -> None:
        counted, points = bought.counted, sum(bought.awards.values())
        gain = Gain(bought.occurred_at, bought.currency, sign * counted, sign * points)
        self._gains[bought.member_id].append(gain)
        self._awards[bought.member_id] += [(n, bought.occurred_at, sign) for n in bought.awards]

    def _standing(self, account: Account, at: int) -> Standing:
        gains = self._gains[account.id]
        return tiers.standing_of(
            self.program, account, self.journal.now, at=at, unwritten=gains, read=self._totals
        )

    def _note_tier(self, account: Account) -> Standing:
        self._standings[account.id] = account, self._standing(account, self.journal.now)
        return self._standings[account.id][1]
