"""Member lists: reading their rows, and judging them against each other and the database."""

import uuid
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from models.members import AccountStatus, CardStatus, HouseholdRole
from services.base import bounds, tokens
from services.base.actors import Actor
from services.base.refusals import Reason, Refusal, invalid
from services.imports import cells
from services.imports.member_batch import Columns, MemberBatch
from services.imports.staging import Options, Overlay, Result, Row, Staging, rows_by_column
from services.imports.tables import Table, heading_key
from services.members import cards, profiles
from services.members.profiles import Profile
from services.program.current import Program

COLUMNS = [
    "loyalty_id",
    "first_name",
    "last_name",
    "email",
    "phone",
    "external_id",
    "status",
    "card_status",
    "tier",
    "opening_balance",
    "household",
    "household_role",
    "can_redeem",
    "fraud_block",
    "email_book",
]
_HEADINGS = {name: name for name in [*COLUMNS, "account_id"]} | {"balance": "opening_balance"}
_STATUSES = ("status", "card_status", "fraud_block")
_UNIQUE = {"email_key": "email", "external_id": "external_id", "account_id": "account_id"}
_LARGEST_UNIT = 200  # beyond any household, so a misused column cannot fill memory


def _account_id(text: str, column: str) -> str:
    try:
        return str(uuid.UUID(text))
    except ValueError:
        raise invalid(column, f"The account_id must be a GUID, and {text} is not.") from None


def _opening_balance(text: str, column: str) -> int:
    if (points := cells.points(text, column)) < 0:
        raise invalid(column, f"An opening balance cannot be negative, as {text} is.")
    return points


_READERS: dict[str, Callable[[str, str], Any]] = {
    "loyalty_id": cards.clean_number,
    "external_id": cells.identifier,
    "phone": cells.identifier,
    "household": bounds.required_text,
    "account_id": _account_id,
    "opening_balance": _opening_balance,
    "status": lambda text, column: cells.choice(text, column, AccountStatus),
    "card_status": lambda text, column: cells.choice(text, column, CardStatus),
    "household_role": lambda text, column: cells.choice(text, column, HouseholdRole),
    "can_redeem": cells.switch,
    "fraud_block": cells.switch,
}


class MemberList:
    def __init__(self, table: Table, staging: Staging, options: Options, program: Program) -> None:
        self._staging, self._options = staging, options
        if {"issuerid", "rewardid"} <= set(map(heading_key, table.headings)):
            raise Refusal(Reason.INVALID, "This is a list of rewards. Import it as rewards.")
        for row in rows_by_column(table, _HEADINGS, COLUMNS[:1]):
            try:
                if not row.problem:
                    row.values = _read(program, row.values)
            except Refusal as refusal:
                row.problem = refusal.sentence
            staging.add(row, row.line if row.problem else self._unit_of(row))

    def _unit_of(self, row: Row) -> int:
        """A household's rows are judged together, at the first one's place. So are repeats."""
        staging, card = self._staging, row.values["loyalty_id"]
        details = tokens.digest(repr(sorted(row.values.items())))[:24]
        unit: int = row.line
        if first := staging.get(f"card {card}"):
            first_line, first_unit, first_details = first
            if details != first_details:
                staging[f"clash {card}"] = f"lines {first_line} and {row.line}"
            row.values["repeats"] = first_line
            return int(first_unit)
        if household := row.values.get("household"):
            first_unit, size = staging.get(f"household {household}") or (unit, 0)
            staging[f"household {household}"] = (first_unit, size + 1)
            if size < _LARGEST_UNIT:
                unit = first_unit
            else:
                row.problem = f"The household {household} has too many members."
        staging[f"card {card}"] = (row.line, unit, details)
        return unit

    def understand(self, units: list[list[Row]]) -> None:
        for row in (row for unit in units for row in unit if not row.problem):
            card = row.values["loyalty_id"]
            if lines := self._staging.get(f"clash {card}"):
                row.problem = (
                    f"Member {card} is in the file twice, with different details: {lines}."
                )

    def apply(
        self, program: Program, units: list[list[Row]], overlay: Overlay, actor: Actor, write: bool
    ) -> None:
        good = [row.values for unit in units for row in unit if not row.problem]
        batch = MemberBatch(good, locked=write)
        for unit in units:
            self._judge(program, batch, unit, overlay)
            firsts = {row.line: row for row in unit}
            for row in (each for each in unit if not each.problem and "repeats" in each.values):
                row.problem = firsts[row.values["repeats"]].problem
                row.result = Result.REJECTED if row.problem else Result.UNCHANGED
        if write:
            batch.write(program, actor)

    def _judge(
        self, program: Program, batch: MemberBatch, unit: list[Row], overlay: Overlay
    ) -> None:
        claims: dict[str, str] = {}  # they reach the overlay only if the whole unit passes
        passed: list[tuple[Row, Columns | None, Columns]] = []
        for row in (each for each in unit if not each.problem and "repeats" not in each.values):
            stored = batch.by_card.get(row.values["loyalty_id"])
            try:
                wanted = self._merge(stored, row.values)
                claims |= _claims(batch, stored, wanted, claims, overlay)
                passed.append((row, stored, wanted))
            except Refusal as refusal:
                row.reject(refusal.sentence)
        if passed and (name := passed[0][0].values.get("household")):
            listed = {wanted["loyalty_id"]: wanted for _, _, wanted in passed}
            staying = (m for m in batch.households[name] if not overlay.get(f"left {m['id']}"))
            members = {member["loyalty_id"]: member for member in staying} | listed
            if problem := _household_problem(program, name, list(members.values())):
                for row, _, _ in passed:
                    row.reject(problem)
                return
        for key, owner in claims.items():
            overlay[key] = owner
        for row, stored, wanted in passed:
            if stored is None:
                row.result, row.points = Result.CREATED, row.values.get("opening_balance", 0)
                batch.create(wanted, row.points)
            elif wanted == stored:
                row.result = Result.UNCHANGED
            else:
                row.result = Result.UPDATED
                batch.update(stored, wanted)
                if stored["household"] not in (None, wanted["household"]):
                    overlay[f"left {stored['id']}"] = True

    def _merge(self, stored: Columns | None, values: Columns) -> Columns:
        """The member as the row would leave them. A blank cell keeps what is stored."""
        given = {name: value for name, value in values.items() if name != "opening_balance"}
        if stored is None:
            wanted = MemberBatch.blank_member() | given
        else:
            card = given.pop("loyalty_id")
            if stored["erased_at"]:
                raise invalid("loyalty_id", f"Member {card} was erased, and cannot be updated.")
            if card != stored["loyalty_id"] and self._staging.get(f"card {stored['loyalty_id']}"):
                why = (
                    f"Card {card} was replaced by {stored['loyalty_id']}, which is in the file too."
                )
                raise invalid("loyalty_id", why)
            if given.get("account_id", stored["account_id"]) != stored["account_id"]:
                raise invalid("account_id", f"Member {card} has another account_id here.")
            kept = () if self._options.update_status else _STATUSES
            wanted = stored | {name: value for name, value in given.items() if name not in kept}
        _settle_household(stored, wanted, given)
        return wanted


def _read(program: Program, texts: dict[str, str]) -> Columns:
    values = {
        name: _READERS[name](text, name) if name in _READERS else text
        for name, text in texts.items()
    }
    if values.get("tier", "NONE") not in program.tiers:
        values["tier"] = cells.choice(values["tier"], "tier", program.tiers)
    profile = Profile(**{each.name: values.get(each.name) for each in fields(Profile)})
    for name, value in profiles.clean(program, profile).items():
        if name.removesuffix("_key") in values:
            values[name] = value
    return values


def _settle_household(stored: Columns | None, wanted: Columns, given: Columns) -> None:
    old = stored or {"household": None, "household_role": None}
    if wanted["household"] is None:
        if wanted["household_role"]:
            raise invalid("household", "The row has a household_role, but no household.")
        wanted["can_redeem"] = False
        return
    if "household" not in given and wanted["household_role"] != old["household_role"]:
        raise invalid("household", "To change a household_role, name the household too.")
    if wanted["household"] != old["household"]:
        if old["household_role"] == HouseholdRole.PRIMARY:
            why = f"The member is the primary of {old['household']}. Hand that over first."
            raise invalid("household", why)
        wanted["household_role"] = given.get("household_role", HouseholdRole.SECONDARY.value)
        wanted["can_redeem"] = given.get("can_redeem", False)
    if wanted["household_role"] == HouseholdRole.PRIMARY:
        wanted["can_redeem"] = True


def _claims(
    batch: MemberBatch,
    stored: Columns | None,
    wanted: Columns,
    unit_claims: dict[str, str],
    overlay: Overlay,
) -> dict[str, str]:
    """The unique values that the row takes, and with an empty owner, those that it frees."""
    claims = {}
    for column, shown in _UNIQUE.items():
        old, new = stored and stored[column], wanted[column]
        if new is None or new == old:
            continue
        key = f"{column} {new}"
        owners = (unit_claims.get(key), overlay.get(key), batch.owners.get(key, ""))
        if next(owner for owner in owners if owner is not None):
            raise profiles.taken(shown, wanted[shown])
        claims[key] = wanted["loyalty_id"]
        if old:
            claims[f"{column} {old}"] = ""
    return claims


def _household_problem(program: Program, name: str, members: list[Columns]) -> str | None:
    primaries = sum(member["household_role"] == HouseholdRole.PRIMARY for member in members)
    if primaries != 1:
        hint = "" if primaries else " If the file has its primary, mend that row first."
        return f"The household {name} needs exactly one primary, and would have {primaries}.{hint}"
    if len(members) > (most := program.settings.households.max_members):
        return f"The household {name} would have {len(members)} members; the most is {most}."
    return None
