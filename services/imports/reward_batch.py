"""Crediting one batch of reward rows. Each passes the checks of the API's rewards, in order."""

from collections import defaultdict
from dataclasses import replace
from math import ceil, floor

from sqlalchemy import select

from models.ledger import Transaction, TransactionType
from services.base import calendar, clock, tokens
from services.base.database.statements import Statement, among
from services.base.refusals import Refusal, invalid
from services.earning import rewards
from services.earning.rewards import Recorded, Reward
from services.imports import corrections, finding, reward_keys
from services.imports.corrections import Corrections, Leftover
from services.imports.staging import Result, Row, Run
from services.ledger import accounts, merged
from services.ledger.accounts import Account
from services.ledger.journal import Journal

CHANNEL = "IMPORT"

_REFERENCED = Statement(
    lambda sql: rewards.RECORDED.add_columns(
        Transaction.member_id, Transaction.reference_key, corrections.IS_UNDONE
    ).where(among(sql, Transaction.reference_key, "references"))
)
_KNOWN_TRANSACTIONS = Statement(
    lambda sql: select(Transaction.transaction_id).where(
        among(sql, Transaction.transaction_id, "ids")
    )
)


class RewardBatch:
    def __init__(self, rows: list[Row], run: Run) -> None:
        def all_of(column: str) -> list[str]:
            return list({row.values[column] for row in rows if column in row.values})

        self._rows, self._run = rows, run
        members = {row.values["member"] for row in rows}
        self._accounts = (accounts.lock_all if run.writes else accounts.read_all)(members)
        self._journal = Journal(run.program, run.actor)
        self._corrections = Corrections(self._accounts.keys(), run)
        self._former_ids = merged.ids_into({e.id for e in self._accounts.values() if e.has_merged})
        self._known_keys = reward_keys.stored(all_of("import_key"))
        self._exported = {key for [key] in _KNOWN_TRANSACTIONS.rows(ids=all_of("transaction_id"))}
        self._referenced = defaultdict(list)
        self._undone = set()
        others = [each for row in rows for each in row.values.get("other_references", ())]
        found = _REFERENCED.rows(references=all_of("reference") + others)
        for *recorded, member_id, reference, is_undone in found:
            self._referenced[f"reference {member_id} {reference}"].append(recorded)
            if is_undone:
                self._undone.add(Recorded(*recorded).transaction_id)
        for account in self._accounts.values():
            if (balance := run.overlay.get(f"balance {account.id}")) is not None:
                self._journal.suppose(account, balance)

    def apply(self) -> None:
        for row in self._rows:
            account, is_first = (
                self._accounts[row.values["member"]],
                "is_first_of_member" in row.values,
            )
            try:
                self._apply(row, account)
                row.count("listed_points", row.values["points"])
            except Refusal as refusal:
                finding.reject(row, refusal, account)
            if is_first:
                row.count("members")
        self._journal.vouchers.buy_automatic()  # so that a preview goes on from the same balances
        for account in self._accounts.values():
            self._run.overlay[f"balance {account.id}"] = account.balance
        if self._run.writes:
            self._journal.write()
            self._corrections.write()

    def _apply(self, row: Row, account: Account) -> None:
        reward, journal = self._reward(row), self._journal
        earlier = self._earlier(account, reward.reference)
        leftovers = self._corrections.of(account.id)
        rounds_to_nothing = not reward.points and "exact" in row.values
        if rounds_to_nothing or self._is_known(row, account, reward, earlier):
            if reward.import_key and not rounds_to_nothing:
                row.count("known_by_values")
            row.result = Result.UNCHANGED
            return
        if reward.earned_at is not None and reward.earned_at > journal.now:
            day = calendar.day_of(reward.earned_at, journal.program.zone)
            raise invalid("date", f"The date {day} is in the future.")
        if leftovers and (kept := self._count_leftovers(account, reward, leftovers)):
            row.count("left_by_undo", kept)
            reward = replace(reward, points=reward.points - kept)
            if not reward.points:
                row.result = Result.UNCHANGED
                return
        recorded = rewards.add(journal, account, reward, earlier)
        if reward.reference:
            self._run.overlay[f"reference {account.id} {reward.reference}"] = [*earlier, recorded]
        row.result, row.points = Result.CREATED, reward.points
        if not journal.program.reward_codes[reward.issuer_id, reward.reward_id].manual:
            row.count("partner_codes")
        if reward.last_day and reward.last_day < journal.today:
            row.count("past_last_day")

    def _reward(self, row: Row) -> Reward:
        values = row.values
        return Reward(
            values["business_unit"],
            values["issuer_id"],
            values["reward_id"],
            values["points"],
            reference=values.get("reference"),
            channel=CHANNEL,
            earned_at=values.get("date"),
            last_day=values.get("expires_on"),
            import_id=self._run.import_id,
            import_key=values.get("import_key"),
        )

    def _earlier(self, account: Account, reference: str | None) -> list[Recorded]:
        if reference is None:
            return []
        key = f"reference {account.id} {reference}"
        found = self._run.overlay.get(key) or [
            each
            for member_id in (account.id, *self._former_ids.get(account.id, ()))
            for each in self._referenced.get(f"reference {member_id} {reference}", ())
        ]
        return [Recorded(*each) for each in found]

    def _is_known(
        self, row: Row, account: Account, reward: Reward, earlier: list[Recorded]
    ) -> bool:
        values = row.values
        if reward.import_key in self._known_keys or values.get("transaction_id") in self._exported:
            return True
        has_leftovers = self._corrections.of(account.id)
        for member_id in (account.id, *self._former_ids[account.id]) if has_leftovers else ():
            what, number = _key_of(member_id, reward)
            if number in (counted := self._corrections.numbers_of(what)):
                return True
            if counted and reward.reference and reward.points > 0:
                why = f"The reference {reward.reference} belongs to an earlier reward"
                raise invalid("reference", f"{why}, which was for {min(counted):,} points.")
        if not (earlier or "other_references" in values):
            return False
        # A load that rounded the other way, or that read another reference, credited this row.
        exact = values.get("exact", reward.points)
        amounts = (floor(exact), ceil(exact))
        others = (self._earlier(account, each) for each in values.get("other_references", ()))
        for each in earlier + [each for found in others for each in found]:
            if each.has_code_of(reward) and each.points in amounts and not each.voided:
                return True
        live = [each for each in earlier if each.transaction_id not in self._undone]
        return bool(live and rewards.first_answer(self._run.program, reward, live))

    def _count_leftovers(self, account: Account, reward: Reward, leftovers: list[Leftover]) -> int:
        """How many of the row's points the member has kept from the row that it corrects."""
        corrected = [each for each in leftovers if _corrects(reward, each)]
        if (kept := min(self._corrections.available(corrected), reward.points)) > 0:
            rewards.check(self._run.program, account, reward, self._run.actor)
            self._corrections.count(corrected, *_key_of(account.id, reward), kept)
        return max(kept, 0)


def _key_of(member_id: int, reward: Reward) -> tuple[str, int]:
    if reward.reference is None:
        what, _, repeat = (reward.import_key or "").rpartition(":")
        return what, int(repeat)
    codes = [reward.business_unit, reward.issuer_id, reward.reward_id]
    return tokens.digest(repr([member_id, *codes, reward.reference]))[:32], reward.points


def _corrects(reward: Reward, undone: Leftover) -> bool:
    """By its reference or, with none to go by, if only its codes, day or points differ."""
    if undone.type != TransactionType.REWARD:
        return False
    if reward.reference and undone.reference_key:
        return reward.reference == undone.reference_key
    if (reward.earned_at or 0) > undone.recorded_at:
        return False  # it was earned since
    has_codes = (reward.business_unit, reward.issuer_id, reward.reward_id) == undone[5:8]
    had_no_date = undone.occurred_at == undone.recorded_at
    apart = abs((reward.earned_at or undone.occurred_at) - undone.occurred_at)
    return has_codes + (had_no_date or apart < clock.DAY) + (reward.points == undone.points) >= 2
