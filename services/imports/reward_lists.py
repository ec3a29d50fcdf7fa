"""Reward lists. Each row passes the checks of the API's rewards, in file order."""

from collections import defaultdict
from functools import lru_cache

from sqlalchemy import select

from models.ledger import Transaction, TransactionType
from models.members import Card
from services.base import bounds, calendar, tokens
from services.base.actors import Actor
from services.base.database.statements import Statement, among
from services.base.refusals import Reason, Refusal, invalid
from services.earning import rewards
from services.earning.rewards import Recorded, Reward
from services.imports import cells
from services.imports.cells import DateOrder
from services.imports.staging import Options, Overlay, Result, Row, Staging, rows_by_column
from services.imports.tables import Table
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.program.current import Program

COLUMNS = ["loyalty_id", "business_unit", "issuer_id", "reward_id", "points", "reference", "date"]
CHANNEL = "IMPORT"
# These two come with an export of transactions, which must not be credited a second time.
_HEADINGS = {name: name for name in [*COLUMNS, "transaction_id", "type"]}
_NOT_REWARDS = set(TransactionType) - {TransactionType.REWARD}

_OWNERS = Statement(
    lambda sql: select(Card.loyalty_id, Card.member_id).where(among(sql, Card.loyalty_id, "cards"))
)
_REFERENCED = Statement(
    lambda sql: rewards.RECORDED.add_columns(
        Transaction.member_id, Transaction.reference_key
    ).where(among(sql, Transaction.reference_key, "references"))
)
_KNOWN_KEYS = Statement(
    lambda sql: select(Transaction.import_key).where(among(sql, Transaction.import_key, "keys"))
)
_KNOWN_TRANSACTIONS = Statement(
    lambda sql: select(Transaction.transaction_id).where(
        among(sql, Transaction.transaction_id, "ids")
    )
)


class RewardList:
    def __init__(self, table: Table, staging: Staging, options: Options, program: Program) -> None:
        self._staging, self._options = staging, options
        evidence: dict[frozenset[DateOrder], Row] = {}
        read_order = lru_cache(maxsize=4096)(lambda text: frozenset(cells.orders_allowing(text)))
        for row in rows_by_column(table, _HEADINGS, COLUMNS[:5]):
            if (kind := row.values.get("type")) in _NOT_REWARDS:
                row.problem = f"This row is of type {kind}, and only rewards can be imported."
            evidence.setdefault(read_order(row.values.get("date", "")), row)
            staging.add(row, row.line)
        order = options.date_order or _settle_date_order(evidence)
        self._instant = lru_cache(maxsize=4096)(
            lambda text: cells.instant(text, order, program.formats)
        )
        self._counted_to = 0

    def understand(self, units: list[list[Row]]) -> None:
        """Turn text into values. This needs no lock, so it runs before the transaction."""
        while self._counted_to < units[0][0].line - 1:  # on resuming, count the repeats so far
            earlier, position = self._staging.units_after(self._counted_to, 1000)
            self._understand([row for [row] in earlier if row.line < units[0][0].line])
            self._counted_to = position
        self._understand([row for [row] in units])
        self._counted_to = units[-1][0].line

    def _understand(self, rows: list[Row]) -> None:
        for row in (each for each in rows if not each.problem):
            values = row.values
            try:
                for column in ("loyalty_id", "reference"):
                    if column in values:
                        values[column] = cells.identifier(values[column], column)
                values["points"] = cells.points(values["points"], "points")
                if "date" in values:
                    values["date"] = self._instant(values["date"])
            except Refusal as refusal:
                row.problem = refusal.sentence
                continue
            if "reference" in values:
                values["reference"] = bounds.as_seen(values["reference"])
            else:
                same = tokens.digest(repr([self._options.batch, *map(values.get, COLUMNS)]))
                self._staging[same] = repeat = (self._staging.get(same) or 0) + 1
                values["import_key"] = f"{same[:32]}:{repeat}"

    def apply(
        self, program: Program, units: list[list[Row]], overlay: Overlay, actor: Actor, write: bool
    ) -> None:
        rows = [row for [row] in units if not row.problem]

        def all_of(column: str) -> list[str]:
            return list({row.values[column] for row in rows if column in row.values})

        owners = _OWNERS.mapping(cards=all_of("loyalty_id"))
        members = (accounts.lock_all if write else accounts.read_all)(set(owners.values()))
        journal = Journal(program, actor)
        known_keys = {key for [key] in _KNOWN_KEYS.rows(keys=all_of("import_key"))}
        exported = {key for [key] in _KNOWN_TRANSACTIONS.rows(ids=all_of("transaction_id"))}
        stored = defaultdict(list)
        for *earlier, member_id, reference in _REFERENCED.rows(references=all_of("reference")):
            stored[f"reference {member_id} {reference}"].append(earlier)
        for account in members.values():
            if (balance := overlay.get(f"balance {account.id}")) is not None:
                journal.suppose(account, balance)

        for row in rows:
            values = row.values
            try:
                if values["loyalty_id"] not in owners:
                    why = f"No member has the loyalty_id {values['loyalty_id']}."
                    raise Refusal(Reason.MEMBER_NOT_FOUND, why)
                account = members[owners[values["loyalty_id"]]]
                key = f"reference {account.id} {values.get('reference')}"
                known = (overlay.get(key) or stored[key]) if "reference" in values else []
                earlier = [Recorded(*each) for each in known]
                reward = _reward(row)
                is_known = (
                    reward.import_key in known_keys or values.get("transaction_id") in exported
                )
                if is_known or rewards.first_answer(program, reward, earlier):
                    row.result = Result.UNCHANGED
                    continue
                recorded = _credit(journal, account, reward, earlier)
            except Refusal as refusal:
                row.reject(refusal.sentence)
                continue
            row.result, row.points = Result.CREATED, reward.points
            if reward.reference:
                overlay[key] = [*earlier, recorded]
        for account in members.values():
            overlay[f"balance {account.id}"] = account.balance
        if write:
            journal.write()


def _reward(row: Row) -> Reward:
    values = row.values
    return Reward(
        values["business_unit"],
        values["issuer_id"],
        values["reward_id"],
        values["points"],
        reference=values.get("reference"),
        channel=CHANNEL,
        earned_at=values.get("date"),
        import_key=values.get("import_key"),
    )


def _credit(
    journal: Journal, account: Account, reward: Reward, earlier: list[Recorded]
) -> Recorded:
    if reward.earned_at is not None and reward.earned_at > journal.now:
        day = calendar.day_of(reward.earned_at, journal.program.zone)
        raise invalid("date", f"The date {day} is in the future.")
    return rewards.add(journal, account, reward, earlier)


def _settle_date_order(evidence: dict[frozenset[DateOrder], Row]) -> DateOrder | None:
    """`evidence` is the first row for each set of orders that a date allows."""
    settled = {next(iter(orders)): row for orders, row in evidence.items() if len(orders) == 1}
    if len(settled) == 1:
        return next(iter(settled))
    if settled:
        examples = " and ".join(f"{r.values['date']} on line {r.line}" for r in settled.values())
        raise invalid("date_order", f"The dates mix day-first and month-first: {examples}.")
    for orders, row in evidence.items():
        if len(orders) == 2:
            raise invalid(
                "date_order",
                f"The date {row.values['date']} on line {row.line} is ambiguous, and nothing in "
                "the column says whether the day or the month comes first.",
            )
    return None
