"""Judging one batch of member rows against each other and the database."""

from collections.abc import Collection
from typing import NamedTuple

from models.members import AccountStatus, HouseholdRole
from services.base.refusals import Refusal, invalid
from services.desk import closing, tiers
from services.imports import finding, member_households
from services.imports.finding import file_key
from services.imports.member_batch import BY_HAND, Columns, MemberBatch
from services.imports.member_households import PLACE
from services.imports.openings import Openings
from services.imports.staging import Result, Row, Run, Staging
from services.imports.twins import Twins
from services.members import profiles

_STATUSES = ("status", "card_status", "fraud_block")
_UNIQUE = {"email_key": "email", "external_id": "external_id", "account_id": "account_id"}
_NOT_THE_MEMBERS = ("identity", "key", "opening_balance", "expires_on", "was_loaded")


class _Change(NamedTuple):
    row: Row
    stored: Columns | None
    wanted: Columns
    closes: bool
    former_id: int | None = None  # of the merged account that the row is about


class Changes:
    """`lenient` is the columns that were read on a guess, and that give way to what is stored."""

    def __init__(
        self,
        units: list[list[Row]],
        run: Run,
        staging: Staging,
        lenient: Collection[str],
        update_status: bool,
    ) -> None:
        self._units, self._run, self._staging = units, run, staging
        self._lenient, self._update_status = lenient, update_status
        good = [row.values for unit in units for row in unit if not row.problem]
        self._batch = batch = MemberBatch(good, locked=run.writes)
        has_points = any(row.get("opening_balance") for row in good)
        self._openings = Openings(batch.by_id.values() if has_points else [], run)
        new = [row for row in good if row["identity"] not in batch.found.members]
        self._twins = Twins(new, run, staging)
        self._closing: list[int] = []

    def apply(self) -> None:
        for unit in self._units:
            self._judge([row for row in unit if not row.problem and "repeats" not in row.values])
            firsts = {row.line: row for row in unit}
            for row in (each for each in unit if not each.problem and "repeats" in each.values):
                first = firsts[row.values["repeats"]]
                row.result, row.tallies = Result.UNCHANGED, None
                if first.problem:
                    row.reject(first.problem)
                    row.cells, row.values = (row.cells, row.values) if first.cells else ([], {})
        if self._run.writes:
            self._batch.write(self._run.actor)
            self._openings.write()
            for member_id in self._closing:
                closing.close(member_id, self._run.actor, "Closed by a list", write_off=False)

    def _judge(self, rows: list[Row]) -> None:
        claims: dict[str, str] = {}  # they reach the overlay only if the whole unit passes
        passed: list[_Change] = []
        # A listed primary who has been closed has an heir, whatever the list still calls them.
        has_an_heir = len(rows) > 1 and any(map(self._is_closed_primary, rows))
        for row in rows:
            try:
                change = self._change(row, claims, has_an_heir)
                if change.stored is None and "was_loaded" in row.values:
                    _leave_out(row)
                    continue
                if change.stored is None:
                    self._twins.check(row)
                claims |= self._claims(change, claims)
                passed.append(change)
            except Refusal as refusal:
                finding.reject(row, refusal)
        if passed and not self._check_household(passed):
            return
        for key, owner in claims.items():
            self._run.overlay[key] = owner
        for change in passed:
            self._accept(change)

    def _check_household(self, passed: list[_Change]) -> bool:
        first, overlay = passed[0], self._run.overlay
        is_judged = "household" in first.row.values or first.closes
        name = first.row.values.get("household") or first.wanted["household"]
        if not (name and (is_judged or first.row.values.get("can_redeem"))):
            return True
        before = [m for m in self._batch.households[name] if not overlay.get(f"left {m['id']}")]
        inside = [each for each in passed if each.wanted["household"] == name]
        listed = {each.wanted["loyalty_id"]: each.wanted for each in inside}
        after = list(({each["loyalty_id"]: each for each in before} | listed).values())
        program = self._run.program
        if problem := is_judged and inside and member_households.problem(program, name, after):
            for change in passed:
                change.row.reject(problem)
            return False
        for change in (each for each in inside if each.closes):
            after = member_households.without(change.wanted, after)
        if pooled := member_households.pooled(before, after):
            first.row.count("pooled_points", pooled)
        return True

    def _accept(self, change: _Change) -> None:
        row, stored, wanted, closes, former_id = change
        self._openings.give(row, wanted, former_id)
        row.count("members")
        row.count("listed_points", row.values.get("opening_balance", 0))
        if stored is None:
            row.result = Result.CREATED
            self._batch.create(wanted)
            return
        differs = any(wanted[name] != stored[name] for name in wanted.keys() - BY_HAND.keys())
        row.result = Result.UPDATED if differs or closes or row.points else Result.UNCHANGED
        if wanted != stored:
            self._batch.update(stored, wanted)
        if wanted is stored and self._update_status and "loyalty_id" in row.values:
            self._mark_merged_card(row, stored)
        if stored["household"] not in (None, wanted["household"]):
            self._run.overlay[f"left {stored['id']}"] = True
        if wanted["tier"] != stored["tier"]:
            program, points = self._run.program, stored["balance"]
            worth = tiers.worth_of_change(program, stored["tier"], wanted["tier"], points)
            row.count("pooled_points", (row.tallies or {}).get("pooled_points", 0) + worth)
        if closes:
            row.count("closed_points", stored["balance"])
            self._closing.append(stored["id"])

    def _mark_merged_card(self, row: Row, stored: Columns) -> None:
        """The account is gone, but its card still spends, and can still be stolen."""
        if (status := row.values.get("card_status")) not in (None, stored["card_status"]):
            row.result = Result.UPDATED
            self._batch.mark_card(stored, status)

    def _is_closed_primary(self, row: Row) -> bool:
        if row.values.get("household_role") != HouseholdRole.PRIMARY:
            return False
        ids = self._batch.found.members.get(row.values["identity"], ())
        stored = next(filter(None, map(self._batch.by_id.get, ids)), None)
        return bool(stored and stored["status"] == AccountStatus.CLOSED and not stored["household"])

    def _change(self, row: Row, claims: dict[str, str], has_an_heir: bool) -> _Change:
        """The member as the row would leave them. A blank cell keeps what is stored."""
        given = {name: v for name, v in row.values.items() if name not in _NOT_THE_MEMBERS}
        card, stored = given.pop("loyalty_id", None), self._batch.stored(row.values)
        if stored and (former_id := self._batch.merged_account_in(row.values, stored)):
            row.count("merged")
            return _Change(row, stored, stored, False, former_id)
        if stored and card and card != stored["card"] and _is_someone_else(stored, given):
            stored = None
        self._give_way(row, stored, given, claims)
        if stored is None:
            wanted = self._batch.blank_member(card) | given
            member_households.settle(None, wanted, given)
            return _Change(row, None, wanted, False)
        self._require_one_row(row, stored, given, claims)
        if not self._update_status:
            given = {name: value for name, value in given.items() if name not in _STATUSES}
        closes = given.get("status") == AccountStatus.CLOSED != stored["status"]
        is_closed = given.get("status", stored["status"]) == AccountStatus.CLOSED
        if closes:
            del given["status"]  # closing has effects, which follow the batch's other writes
        if is_closed and given.get("household") != stored["household"]:
            given = {name: value for name, value in given.items() if name not in PLACE}
        if has_an_heir and stored["household_role"] == HouseholdRole.PRIMARY:
            given.pop("household_role", None)
        wanted = stored | (given := self._respect_staff(row, stored, given))
        if wanted["tier"] != stored["tier"]:
            # The tier in force is worked out again at once.
            wanted |= {"tier_until": None, "tier_review_on": ""}
            wanted["current_tier"] = stored["current_tier"] or stored["tier"]
        member_households.settle(stored, wanted, given)
        return _Change(row, stored, wanted, closes)

    def _require_one_row(
        self, row: Row, stored: Columns, given: Columns, claims: dict[str, str]
    ) -> None:
        card, current = stored["card"], stored["loyalty_id"]
        if card != current and self._staging.get(file_key(f"loyalty_id {current}")):
            why = f"Card {card} was replaced by {current}, which is in the file too."
            raise invalid("loyalty_id", why)
        if _is_someone_else(stored, given):
            raise invalid("account_id", f"Member {card} has another account_id here.")
        key = f"row of {stored['id']}"
        if line := claims.get(key) or self._run.overlay.get(key):
            raise invalid("loyalty_id", f"Line {line} is about the same member, {current}.")

    def _respect_staff(self, row: Row, stored: Columns, given: Columns) -> Columns:
        """Leaves out what would undo their work or, if that is asked for, takes it over."""
        for marker, columns in BY_HAND.items():
            if not stored[marker] or all(given.get(n, stored[n]) == stored[n] for n in columns):
                continue
            if self._update_status:
                given[marker] = False
                continue
            row.count("by_hand")
            left_out = PLACE if "household" in columns else columns
            given = {name: value for name, value in given.items() if name not in left_out}
        return given

    def _give_way(
        self, row: Row, stored: Columns | None, given: Columns, claims: dict[str, str]
    ) -> None:
        for column, shown in _UNIQUE.items():
            is_spare = shown in self._lenient and not row.values["identity"].startswith(shown)
            if is_spare and column in given and given[column] != (stored and stored[column]):
                would_replace = column == "external_id" and stored and stored[column]
                if would_replace or self._owner(f"{column} {given[column]}", claims):
                    del given[column]
                    given.pop(shown, None)
                    row.count(f"without_{shown}")

    def _claims(self, change: _Change, claims: dict[str, str]) -> dict[str, str]:
        """The unique values that the row takes, and with an empty owner, those that it frees."""
        row, stored, wanted, *_ = change
        if wanted is stored:  # the row of a merged account
            return {}
        taken = {f"row of {stored['id']}": str(row.line)} if stored else {}
        for column, shown in _UNIQUE.items():
            old, new = stored and stored[column], wanted[column]
            if new is None or new == old:
                continue
            owner = self._owner(key := f"{column} {new}", claims)
            if owner and not (stored and self._batch.was_merged_into(owner, stored)):
                refusal = profiles.taken(shown, wanted[shown])
                if row.values["identity"].startswith("external_id") and not stored:
                    refusal.sentence += " To find members by email, ignore the external_id column."
                raise refusal
            taken[key] = wanted["loyalty_id"]
            if old:
                taken[f"{column} {old}"] = ""
        return taken

    def _owner(self, key: str, claims: dict[str, str]) -> str:
        owners = (claims.get(key), self._run.overlay.get(key), self._batch.owners.get(key, ""))
        return str(next(owner for owner in owners if owner is not None))


def _leave_out(row: Row) -> None:
    row.result, row.tallies = Result.UNCHANGED, None
    row.count("loaded_before")
    row.count("members")
    row.count("listed_points", row.values.get("opening_balance", 0))


def _is_someone_else(stored: Columns, given: Columns) -> bool:
    return bool(given.get("account_id", stored["account_id"]) != stored["account_id"])
