"""What an import's counts come to, in sentences that the command and the console share."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from models.imports import Import, ImportKind
from services.base.formats import in_words
from services.imports.options import flag
from services.imports.sources import MILLIONTHS, Notice

# By tally. Each sentence ends in the count, so that it needs no plural.
_WARNINGS = {
    "needs_round": Notice(
        "Rows rejected for a fraction of a point",
        "Accept them with --round down or --round nearest.",
    ),
    "needs_decimal_mark": Notice(
        "Rows rejected for a number like 1.500",
        "If that is thousands, add --decimal-mark comma; if not, --decimal-mark point.",
    ),
    "needs_type": Notice(
        "Rows rejected for their type",
        "To take their points as a negative reward, add --value 'type:THEIRS=deduct'.",
    ),
    "by_hand": Notice(
        "Rows that would undo what staff did by hand to a household, a privilege or an address "
        "book, which was left as it is",
        "To overrule that, add --update-status.",
    ),
    "too_late_to_open": Notice(
        "Members who get no opening balance, as they have entries already",
        "Give them their points in a list of rewards.",
    ),
    "loaded_before": Notice(
        "Rows that were skipped, as this very file has made their members, who now go by "
        "something else",
        "To update those members, give their rows a loyalty_id.",
    ),
    "may_be_known": Notice(
        "New members with an opening balance whose card, external id, email or phone also "
        "identifies a member who has had one",
        "If they are the same people, undo this import, and give their rows those members' cards.",
    ),
    "past_last_day": Notice("Rows whose last day is past, so that expire will take their points"),
}
_NOTES = {
    "known_by_values": Notice(
        "Rows with no reference that were credited before, and skipped",
        "To credit a like list again on purpose, add --batch NAME.",
    ),
    "opened_before": Notice("Members who have had their opening balance, and get no second one"),
    "merged": Notice(
        "Rows about accounts that have been merged into others, and that change no profile",
        "To update such a member, list them by the card that was kept.",
    ),
    "left_by_undo": Notice("Points that an undo had left with members, and that count as given"),
}


def totals(job: Import) -> str:
    """To be checked against the old system."""
    members, points = job.tally("members"), job.tally("listed_points")
    said = f"The list has {_some(members, 'member')} and {_some(points, 'point')}"
    return f"{said}, without its rejected rows." if job.rejected else f"{said}."


def warnings(job: Import, unknown: Mapping[str, list[str]]) -> Iterator[Notice]:
    yield from _counted(job, _WARNINGS)
    for name in sorted(job.tallies or ()):
        cause, _, column = name.partition("_")
        values = unknown.get(column, [])
        flags = " ".join(flag("value", f"{column}:{each}=OURS") for each in values)
        way_out = f"Translate {', '.join(values)} with {flags}." if values else ""
        if cause == "without":
            why = "is not one of ours" if column == "tier" else "is not valid, or is in use"
            sentence = f"Rows that go in without their {in_words(column)}, which {why}"
        elif cause == "needs" and values and name not in _WARNINGS:
            sentence = f"Rows rejected for a value of {column} that is not ours"
        else:
            continue
        yield Notice(f"{sentence}: {job.tally(name):,}.", way_out)


def notes(job: Import) -> Iterator[Notice]:
    if rounded := job.tally("rounded"):
        change = Decimal(job.tally("rounding")) / MILLIONTHS
        did = "took off" if change < 0 else "added"
        yield Notice(f"Rounding {_some(rounded, 'row')} {did} {abs(change):,f} points in all.")
    yield from _counted(job, _NOTES)


def undo(job: Import) -> list[str]:
    taken, given, left = map(job.tally, ("undo_taken", "undo_given", "undo_left"))
    said = [f"The undo took back {_some(taken, 'point')}."]
    if given:
        said.append(f"It gave back {_some(given, 'point')} that the list had taken.")
    if expired := job.tally("undo_expired"):
        said.append(f"Another {_some(expired, 'point')} had expired or been written off.")
    if left:
        again = "reward" if job.is_group_reward else "list"
        said.append(
            f"It left {_some(left, 'point')}, spent or held. A corrected {again} credits only what "
            "exceeds them."
        )
    if owed := job.tally("undo_owed"):
        said.append(f"Members owe {_some(owed, 'point')} that they had spent or that are held.")
    if standing := job.tally("undo_standing"):
        said.append(f"Returns of other sales cannot be undone, and these stand: {standing:,}.")
    if job.kind == ImportKind.MEMBERS:
        said.append("The members stay, with their details.")
    return said


def _counted(job: Import, notices: Mapping[str, Notice]) -> Iterator[Notice]:
    for name, (sentence, flags) in notices.items():
        if count := job.tally(name):
            yield Notice(f"{sentence}: {count:,}.", flags)


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if abs(count) == 1 else 's'}"
