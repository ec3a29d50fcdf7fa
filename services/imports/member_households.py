"""What a list may do to a household, and how many points that puts in other hands."""

from collections.abc import Sequence

from models.members import HouseholdRole
from services.base.refusals import invalid
from services.imports.member_batch import Columns
from services.program.current import Program

PLACE = ("household", "household_role", "can_redeem")


def settle(stored: Columns | None, wanted: Columns, given: Columns) -> None:
    """Fills in what a row leaves unsaid of its member's place."""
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


def problem(program: Program, name: str, members: Sequence[Columns]) -> str | None:
    primaries = sum(member["household_role"] == HouseholdRole.PRIMARY for member in members)
    if primaries != 1:
        hint = "" if primaries else " If the file has its primary, mend that row first."
        return f"The household {name} needs exactly one primary, and would have {primaries}.{hint}"
    if len(members) > (most := program.settings.households.max_members):
        return f"The household {name} would have {len(members)} members; the most is {most}."
    return None


def pooled(before: Sequence[Columns], after: Sequence[Columns]) -> int:
    """The balances that someone can newly draw on, each once. A new member has none yet."""
    were_in = {member["loyalty_id"] for member in before}
    drawing = {member["loyalty_id"] for member in after if _draws(member)}
    newly = drawing - {member["loyalty_id"] for member in before if _draws(member)}
    return sum(
        member.get("balance", 0)
        for member in after
        if (newly if member["loyalty_id"] in were_in else drawing) - {member["loyalty_id"]}
    )


def without(leaver: Columns, household: Sequence[Columns]) -> list[Columns]:
    """When the primary goes, the oldest account takes over."""
    staying = [each for each in household if each["loyalty_id"] != leaver["loyalty_id"]]
    staying.sort(key=lambda each: each.get("id", float("inf")))
    if staying and all(each["household_role"] != HouseholdRole.PRIMARY for each in staying):
        staying[0] = staying[0] | {"household_role": HouseholdRole.PRIMARY}
    return staying


def _draws(member: Columns) -> bool:
    return bool(member["can_redeem"] or member["household_role"] == HouseholdRole.PRIMARY)
