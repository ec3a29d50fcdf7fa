"""Transactions, lots, allocations and the books, worked out once from the entries that are there.

It is one transaction, so a migration that is killed leaves the database as it was. Members go
through in batches, and only a batch's history is in memory.
"""

import heapq
import re
import sys
import time
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from alembic import op

from services.base.refusals import Reason, Refusal

revision = "0003"
down_revision = "0002"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
ENTRIES_IN_A_BATCH = 5000
FILLERS = re.compile("[\u034f\u115f\u1160\u2800\u3164\uffa0\ufe00-\ufe0f]")
COPIED = [
    "occurred_at",
    "recorded_at",
    "actor",
    "partner_id",
    "business_unit",
    "channel",
    "reference",
    "import_key",
    "issuer_id",
    "reward_id",
    "message",
    "reservation_id",
    "redeemer_id",
    "redemption_id",
    "currency",
]
OLD_COLUMNS = {
    *COPIED,
    *("id", "transaction_id", "member_id", "sequence", "type", "points", "balance_after"),
    *("value_minor", "voids_id"),
}
# Those of this migration, and of the two that were released with it.
NEW_TABLES = {
    *(
        "transactions",
        "lots",
        "allocations",
        "reminders",
        "old_entries",
        "day_totals",
        "lot_totals",
    ),
    *("closed_months", "purchases", "returns", "awards", "tier_sweeps", "vouchers", "voucher_uses"),
    *("earning_rules", "earning_rule_versions", "program_proposals", "sign_in_policy", "nodes"),
    *("import_corrections", "import_undone", "card_keys", "erased_identifiers", "erasure_key"),
    "midnights",
}


def upgrade() -> None:
    _refuse_what_is_in_the_way()
    _set_old_entries_aside()
    tables = _create_tables()
    _convert(tables)
    op.drop_table("old_entries")
    _create_indexes()
    if op.get_bind().dialect.name == "postgresql":
        for name in ("transactions", "entries"):
            sequence = f"pg_get_serial_sequence('{name}', 'id')"
            op.execute(f"SELECT setval({sequence}, coalesce(max(id), 0) + 1, false) FROM {name}")


def _refuse_what_is_in_the_way() -> None:
    """An operator's own additions, which this upgrade would destroy or trip over."""
    stored = sa.inspect(op.get_bind())
    views, columns = stored.get_view_names(), stored.get_columns("entries")
    clashes = sorted(NEW_TABLES.intersection([*stored.get_table_names(), *views]))
    found = [f"{name}, whose name Pointdesk now uses" for name in clashes]
    found += [f"the column entries.{c['name']}" for c in columns if c["name"] not in OLD_COLUMNS]
    reads_what_goes = re.compile(r"\b(entries|oldest_points_at)\b", re.IGNORECASE)
    found += [
        f"the view {v}" for v in views if reads_what_goes.search(stored.get_view_definition(v))
    ]
    if found:
        raise Refusal(
            Reason.INVALID,
            f"Nothing was changed. This upgrade rebuilds the ledger, and these are in its way: "
            f"{'; '.join(found)}. Move or drop them, then run `pointdesk init` again.",
        )


def _set_old_entries_aside() -> None:
    """A copy in member order, so that the conversion reads it from end to end."""
    op.execute(
        "CREATE TABLE old_entries AS SELECT entries.*, original.transaction_id AS voids, "
        "coalesce(reservations.member_id, entries.member_id) AS owner_id, "
        "(SELECT min(member_id) FROM entries AS sibling "
        "WHERE sibling.transaction_id = entries.transaction_id) AS first_member_id FROM entries "
        "LEFT JOIN entries AS original ON original.id = entries.voids_id "
        "LEFT JOIN reservations ON reservations.id = entries.reservation_id "
        "ORDER BY entries.member_id, entries.sequence"
    )
    op.create_index("ix_old_entries", "old_entries", ["member_id", "sequence", "id"])
    op.drop_table("entries")  # with its guards; those of today are put in place afterwards


def _whole(name: str, *, null: bool = False) -> sa.Column:
    return sa.Column(name, WHOLE, nullable=null)


def _texts(names: str, *, null: bool = False) -> list[sa.Column]:
    return [sa.Column(name, sa.Text, nullable=null) for name in names.split()]


def _counts(names: str) -> list[sa.Column]:
    return [sa.Column(name, WHOLE, nullable=False, server_default="0") for name in names.split()]


def _id(*, numbered: bool = True) -> sa.Column:
    return sa.Column("id", WHOLE, primary_key=True, autoincrement=numbered)


def _create_tables() -> dict[str, sa.Table]:
    op.add_column("holds", sa.Column("lots", sa.JSON))
    days = "active_on active_noted_on lapsed_on tier_until tier_review_on"
    for column in (*_counts("lot_count owed"), *_texts(f"{days} current_tier", null=True)):
        op.add_column("members", column)
    op.execute("ALTER TABLE members DROP COLUMN oldest_points_at")
    transactions = op.create_table(
        "transactions",
        _id(),
        sa.Column("transaction_id", sa.Text, nullable=False, unique=True),
        *_texts("type booked_on actor"),
        *map(_whole, ("member_id", "occurred_at", "recorded_at")),
        *(_whole(name, null=True) for name in ("partner_id", "import_id", "reservation_id")),
        *_texts("original_transaction_id rep business_unit channel reference", null=True),
        *_texts("reference_key import_key issuer_id reward_id message", null=True),
        *_texts("redeemer_id redemption_id currency", null=True),
    )
    entries = op.create_table(
        "entries",
        _id(),
        *_texts("transaction_id tier"),
        *map(_whole, ("member_id", "sequence", "occurred_at", "points", "waived", "balance_after")),
        *(_whole(name, null=True) for name in ("value_minor", "lot_id")),
        *_counts("restored owed forgiven"),
        sa.CheckConstraint("balance_after >= 0", name="balance_not_negative"),
        sa.ForeignKeyConstraint(["member_id"], ["members.id"]),
        sa.ForeignKeyConstraint(["transaction_id"], ["transactions.transaction_id"]),
    )
    lots = op.create_table(
        "lots",
        _id(numbered=False),
        *map(_whole, ("member_id", "earned_at", "points", "remaining", "expired", "undone")),
        *_texts("earned_on booked_on"),
        *_texts("last_day arrived_on", null=True),
        _whole("available_at", null=True),
        *_counts("owed"),
        sa.CheckConstraint("remaining >= 0 AND expired >= 0 AND undone >= 0", name="not_negative"),
    )
    allocations = op.create_table(
        "allocations",
        _id(),
        *_texts("transaction_id"),
        *map(_whole, ("member_id", "lot_id", "points", "expired", "undone")),
        _whole("for_lot_id", null=True),
        *_counts("owed"),
        sa.ForeignKeyConstraint(["transaction_id"], ["transactions.transaction_id"]),
        sa.ForeignKeyConstraint(["lot_id"], ["lots.id"]),
    )
    op.create_table(
        "reminders",
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), primary_key=True),
        sa.Column("last_day", sa.Text, primary_key=True),
    )
    op.create_table(
        "day_totals",
        _id(),
        *_texts("booked_on type tier"),
        *_texts(
            "voided_type business_unit issuer_id reward_id redeemer_id currency rep", null=True
        ),
        *map(_whole, ("folded_through", "sign", "transactions", "points", "waived", "value_minor")),
        *map(_whole, ("restored", "owed", "forgiven")),
    )
    op.create_table(
        "lot_totals",
        _id(),
        *_texts("booked_on earned_in"),
        *_texts("lasts_into", null=True),
        *map(_whole, ("folded_through", "points")),
    )
    op.create_table(
        "closed_months",
        sa.Column("last_day", sa.Text, primary_key=True),
        _whole("closed_at"),
        *_texts("actor digest"),
        sa.Column("last_transaction", WHOLE, sa.ForeignKey("transactions.id")),
        *(sa.Column(name, sa.JSON, nullable=False) for name in ("bases", "reports")),
        sqlite_with_rowid=False,  # a rowid would be one more key for REPLACE to clash on
    )
    return {each.name: each for each in (transactions, lots, entries, allocations)}


def _create_indexes() -> None:
    def index(name: str, table: str, columns: str, where: str = "", unique: bool = False) -> None:
        only = sa.text(where) if where else None
        options = {"unique": unique, "sqlite_where": only, "postgresql_where": only}
        op.create_index(f"ix_{table}_{name}", table, columns.split(), **options)

    index("review", "members", "tier_review_on", "tier_review_on IS NOT NULL")
    index("recorded_at", "transactions", "recorded_at")
    index("reference", "transactions", "reference_key member_id", "reference_key IS NOT NULL")
    index("import_key", "transactions", "import_key", "import_key IS NOT NULL")
    index("import", "transactions", "import_id id", "import_id IS NOT NULL")
    index("voided_once", "transactions", "original_transaction_id", "type = 'VOID'", unique=True)
    index("transaction_id", "entries", "transaction_id")
    index("member_id_occurred_at_id", "entries", "member_id occurred_at id")
    plain = "remaining > 0 AND last_day IS NULL AND arrived_on IS NULL"
    index("plain", "lots", "member_id earned_on earned_at id", plain)
    dated = "remaining > 0 AND (last_day IS NOT NULL OR arrived_on IS NOT NULL)"
    index("dated", "lots", "member_id last_day earned_on earned_at id", dated)
    index("pending", "lots", "member_id available_at", "available_at IS NOT NULL")
    index("pending_until", "lots", "available_at", "available_at IS NOT NULL")
    index("owing", "lots", "member_id", "owed > 0")
    index("transaction_id", "allocations", "transaction_id")
    index("made_up", "allocations", "for_lot_id", "for_lot_id IS NOT NULL")
    index("folded_through", "day_totals", "folded_through")
    index("booked_on", "day_totals", "booked_on")
    index("booked_on", "lot_totals", "booked_on")


def _convert(tables: dict[str, sa.Table]) -> None:
    connection = op.get_bind()
    program = sa.table("program", sa.column("settings", sa.JSON))
    settings = connection.execute(sa.select(program.c.settings)).scalar_one()
    zone = ZoneInfo(settings.get("program", {}).get("time_zone", "UTC"))
    staff = set(connection.execute(sa.text("SELECT username FROM users")).scalars())
    count = connection.execute(sa.text("SELECT count(*) FROM old_entries")).scalar_one()

    @lru_cache(maxsize=4096)
    def day_of_minute(minute: int) -> str:
        return datetime.fromtimestamp(minute * 60, zone).date().isoformat()

    after, done, shown_at = 0, 0, 0.0
    while done < count:
        last = connection.execute(_LAST_IN_BATCH, {"after": after}).scalar_one()
        bounds = {"after": after, "last": last}
        tiers = dict(connection.execute(_TIERS, bounds).all())
        holds = defaultdict(list)
        for hold in connection.execute(_OPEN_HOLDS, bounds):
            holds[hold.member_id].append(hold)
        rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        entries = connection.execute(_ENTRIES, bounds).all()
        for member_id, history in groupby(entries, lambda entry: entry.member_id):
            member = _Member(
                member_id, tiers[member_id], staff, lambda at: day_of_minute(at // 60_000), rows
            )
            for entry in history:
                member.enter(entry)
            member.finish(holds[member_id])
        for name, statement in {**{n: t.insert() for n, t in tables.items()}, **_UPDATES}.items():
            if rows[name]:
                connection.execute(statement, rows[name])
        after, done = last, done + len(entries)
        if done == count or time.monotonic() > shown_at + 2:
            print(f"Converting the ledger: {done:,} of {count:,} entries.", file=sys.stderr)
            shown_at = time.monotonic()


_IN_BATCH = "member_id > :after AND member_id <= :last"
_LAST_IN_BATCH = sa.text(
    "SELECT max(member_id) FROM (SELECT member_id FROM old_entries WHERE member_id > :after "
    f"ORDER BY member_id LIMIT {ENTRIES_IN_A_BATCH}) AS batch"
)
_ENTRIES = sa.text(f"SELECT * FROM old_entries WHERE {_IN_BATCH} ORDER BY member_id, sequence, id")
_TIERS = sa.text("SELECT id, tier FROM members WHERE id > :after AND id <= :last")
_OPEN_HOLDS = sa.text(
    "SELECT reservation_id, member_id, points, held_until FROM holds "
    f"WHERE {_IN_BATCH} AND held_until IS NOT NULL ORDER BY reservation_id"
)
_UPDATES = {
    "members": sa.text(
        "UPDATE members SET lot_count = :lots, active_on = :active_on, "
        "active_noted_on = :noted_on WHERE id = :id"
    ),
    "holds": sa.text(
        "UPDATE holds SET lots = :lots WHERE reservation_id = :reservation AND member_id = :member"
    ).bindparams(sa.bindparam("lots", type_=sa.JSON)),
}

Row = dict[str, Any]


def _as_seen(text: str) -> str:
    visible = (c for c in FILLERS.sub("", text) if unicodedata.category(c) not in ("Cc", "Cf"))
    return (text if text.isascii() and text.isprintable() else "".join(visible)).strip()


@dataclass
class _Member:
    """One member's entries, in the order recorded, under the rules for which points move.

    Every entry keeps its points. So where a void took fresh points for expired ones, that stands.
    """

    id: int
    tier: str
    staff: set[str]
    day_of: Any
    rows: dict[str, list[Row]]
    lots: dict[int, Row] = field(default_factory=dict)
    oldest_first: list[tuple[int, int]] = field(default_factory=list)
    made_up: dict[int, list[list[int]]] = field(default_factory=lambda: defaultdict(list))
    lot_of: dict[int, int] = field(default_factory=dict)  # by entry
    taken_by: dict[int, list[Row]] = field(default_factory=dict)  # by entry
    credits: dict[tuple[str, str], list[Any]] = field(default_factory=lambda: defaultdict(list))
    reps: dict[int, str] = field(default_factory=dict)  # by entry
    active: tuple[str | None, str | None] = (None, None)

    def enter(self, entry: Any) -> None:
        occurred_on, key = self.day_of(entry.occurred_at), _as_seen(entry.reference or "")
        kind, original, lot_id, shifts = entry.type, entry.voids, None, []
        if kind == "EXPIRY" and entry.message:
            kind = "WRITE_OFF"
        if kind == "VOID" and entry.points > 0:
            shifts = self._reverse(self.taken_by.pop(entry.voids_id))
        elif kind == "VOID":
            shifts = self._undo([self.lot_of[entry.voids_id]], -entry.points)
        elif entry.points > 0:
            lot_id = self.lot_of[entry.id] = self._new_lot(entry, occurred_on)
            if key:
                self.credits[entry.issuer_id, key].append(entry)
        else:
            code = (entry.business_unit, entry.reward_id)
            refunded = sorted(
                self.credits.get((entry.issuer_id, key), []),
                key=lambda each: (each.business_unit, each.reward_id) != code,
            )
            original = refunded[0].transaction_id if refunded else None
            shifts = self._undo([self.lot_of[each.id] for each in refunded], -entry.points)
            self.taken_by[entry.id] = shifts
            for shift in shifts if entry.type == "EXPIRY" else []:
                shift["expired"] = -shift["points"]
                self.lots[shift["lot_id"]]["expired"] += shift["expired"]

        booked_on = max([occurred_on, *(self.lots[s["lot_id"]]["booked_on"] for s in shifts)])
        for shift in (each for each in shifts if each["points"] > 0):
            self.lots[shift["lot_id"]]["booked_on"] = booked_on
        by_hand = entry.partner_id is None and entry.actor in self.staff
        if by_hand and kind in ("ADHOC_REWARD", "OPENING_BALANCE"):
            self.reps[entry.id] = entry.actor
        if kind not in ("VOID", "EXPIRY", "WRITE_OFF") and occurred_on > (self.active[0] or ""):
            self.active = occurred_on, self.day_of(entry.recorded_at)

        mine = {"transaction_id": entry.transaction_id, "member_id": self.id}
        if self.id == entry.first_member_id:
            self.rows["transactions"].append(
                {name: getattr(entry, name) for name in COPIED}
                | {"id": entry.id, "transaction_id": entry.transaction_id, "type": kind}
                | {"member_id": entry.owner_id, "original_transaction_id": original}
                | {"booked_on": booked_on, "reference_key": key or None}
                | {"rep": self.reps.get(entry.voids_id or entry.id)}
            )
        kept = ("id", "sequence", "occurred_at", "points", "balance_after", "value_minor")
        self.rows["entries"].append(
            mine
            | {name: getattr(entry, name) for name in kept}
            | {"waived": 0, "tier": self.tier, "lot_id": lot_id}
        )
        self.rows["allocations"] += (mine | shift for shift in shifts)

    def finish(self, holds: list[Any]) -> None:
        self.rows["lots"] += self.lots.values()
        active = dict(zip(("active_on", "noted_on"), self.active, strict=True))
        self.rows["members"].append({"id": self.id, "lots": len(self.lots), **active})
        # Each covers the oldest points. One that has lapsed comes last, as its points may be gone.
        free = [
            [n, self.lots[n]["remaining"]] for _, n in sorted(set(self.oldest_first), reverse=True)
        ]
        now = time.time() * 1000
        for hold in sorted(holds, key=lambda hold: hold.held_until <= now):
            covered, points = [], hold.points
            while points and free:
                if part := min(points, free[-1][1]):
                    covered.append([free[-1][0], part])
                points, free[-1][1] = points - part, free[-1][1] - part
                if not free[-1][1]:
                    free.pop()
            row = {"lots": covered, "reservation": hold.reservation_id, "member": self.id}
            self.rows["holds"].append(row)

    def _new_lot(self, entry: Any, day: str) -> int:
        lot_id = self.id * 2**32 + len(self.lots) + 1
        self.lots[lot_id] = (
            {"id": lot_id, "member_id": self.id, "earned_at": entry.occurred_at}
            | {"earned_on": day, "booked_on": day, "points": entry.points}
            | {"remaining": entry.points, "expired": 0, "undone": 0}
        )
        heapq.heappush(self.oldest_first, (entry.occurred_at, lot_id))
        return lot_id

    def _shift(self, lot_id: int, points: int, undone: int = 0, for_lot: int | None = None) -> Row:
        lot = self.lots[lot_id]
        if points > 0 and not lot["remaining"]:
            heapq.heappush(self.oldest_first, (lot["earned_at"], lot_id))
        lot["remaining"] += points
        lot["undone"] += undone
        return {
            "lot_id": lot_id,
            "points": points,
            "expired": 0,
            "undone": undone,
            "for_lot_id": for_lot,
        }

    def _take(self, points: int, for_lot: int | None = None) -> list[Row]:
        shifts = []
        while points:
            if not self.oldest_first:
                raise ValueError(f"The entries of the member with id {self.id} go below zero.")
            lot_id = self.oldest_first[0][1]
            if part := min(points, self.lots[lot_id]["remaining"]):
                shifts.append(self._shift(lot_id, -part, for_lot=for_lot))
                points -= part
                if for_lot:
                    self.made_up[for_lot].append([lot_id, part])
            else:
                heapq.heappop(self.oldest_first)
        return shifts

    def _undo(self, own: list[int], points: int) -> list[Row]:
        shifts = []
        for lot in (self.lots[lot_id] for lot_id in own):
            if share := min(points, lot["points"] - lot["undone"]):
                shifts.append(self._shift(lot["id"], -min(share, lot["remaining"]), share))
                points -= share
        for shift in list(shifts):
            shifts += self._take(shift["undone"] + shift["points"], shift["lot_id"])
        return shifts + self._take(points)

    def _reverse(self, taken: list[Row]) -> list[Row]:
        shifts = []
        for each in reversed(taken):
            if each["undone"]:
                shifts.append(self._shift(each["lot_id"], 0, -each["undone"]))
            if each["points"]:
                shifts += self._give_back(each["for_lot_id"] or each["lot_id"], -each["points"])
        return shifts

    def _give_back(self, lot_id: int, points: int) -> list[Row]:
        shifts, arrived = [self._shift(lot_id, points)], [(lot_id, points)]
        while arrived:
            owing, points = arrived.pop()
            lenders = self.made_up.get(owing, [])
            while points and lenders:
                lender, part = lenders[-1][0], min(points, lenders[-1][1])
                shifts += [self._shift(owing, -part), self._shift(lender, part, for_lot=owing)]
                arrived.append((lender, part))
                points, lenders[-1][1] = points - part, lenders[-1][1] - part
                if not lenders[-1][1]:
                    lenders.pop()
        return shifts
