"""The ways in which earlier imports would have read the file that is now at hand."""

from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from models.audit import Action, AuditRow
from models.base import db
from models.imports import Import, ImportKind, ImportProblem, ImportState
from services.base import clock
from services.imports.headings import looks_like_a_date
from services.imports.options import DateOrder
from services.imports.sources import Source
from services.imports.words import heading_key

# A row can go in with any of these left unread.
_OPTIONAL = ("date", "reference", "expires_on")


class Load(NamedTuple):
    is_by_release: bool
    zone: ZoneInfo
    # Where it differs from now: the place that it took a column from, or None if it had none.
    places: tuple[tuple[str, int | None], ...]


def unlike(source: Source) -> list[Load]:
    """Each way once, and without the present one."""
    query = select(
        Import.headings, Import.reading, Import.options, Import.started_at, Import.finished_at
    ).where(Import.kind == ImportKind.REWARDS, Import.started_at.is_not(None))
    loads: dict[Load, None] = {}
    changes = None
    for headings, reading, options, started_at, finished_at in db.session.execute(query).all():
        if options.get("batch") != source.options.batch:
            continue
        if reading:
            zones, read_as = [reading["zone"]], reading["read_as"]
        else:
            changes = _changes_of_zone() if changes is None else changes
            zones = list(_zones_between(changes, started_at or 0, finished_at or clock.now()))
            zones = zones or [source.program.zone.key]
            known = {heading_key(name): name for name in ("date", "reference")}
            own = ((source.columns.own(each), known.get(heading_key(each))) for each in headings)
            read_as = [read or (name if name not in _OPTIONAL else None) for name, read in own]
        differences = tuple(_differences(source, headings, read_as))
        for zone in zones:
            loads[Load(not reading, ZoneInfo(zone), ())] = None
            loads[Load(not reading, ZoneInfo(zone), differences)] = None
    loads.pop(Load(False, source.program.zone, ()), None)
    return list(loads)


def in_other_date_orders(source: Source) -> dict[tuple[DateOrder, ZoneInfo], set[int]]:
    """The ids of the reward lists that read a date like 03/04/2026 otherwise, by how."""
    query = select(Import.id, Import.reading, Import.options).where(
        Import.kind == ImportKind.REWARDS, Import.started_at.is_not(None)
    )
    found: dict[tuple[DateOrder, ZoneInfo], set[int]] = {}
    for import_id, reading, options in db.session.execute(query) if source.date_order else ():
        if not reading:
            continue
        order = reading.get("date_order") or options.get("date_order")
        if order and order != source.date_order and options.get("batch") == source.options.batch:
            found.setdefault((order, ZoneInfo(reading["zone"])), set()).add(import_id)
    return found


def of_same_members_file(source: Source) -> dict[int, float]:
    """The imports of this very sheet that stand, each with the line that it has got to."""
    query = select(Import.id, Import.reading, Import.state, Import.position).where(
        Import.kind == ImportKind.MEMBERS,
        Import.file_digest == source.digest,
        Import.started_at.is_not(None),
        Import.state.not_in((ImportState.UNDOING, ImportState.UNDONE)),
    )
    return {
        import_id: float("inf") if state == ImportState.DONE else position
        for import_id, reading, state, position in db.session.execute(query)
        if reading and reading["sheet"] == source.table.sheet.name
    }


def lines_taken(imports: dict[int, float], lines: list[int]) -> set[int]:
    """Those that went in with any of the imports."""
    query = select(ImportProblem.import_id, ImportProblem.line).where(
        ImportProblem.import_id.in_(imports), ImportProblem.line.in_(lines)
    )
    rejected = {(import_id, line) for import_id, line in db.session.execute(query)}
    return {
        line
        for import_id, last in imports.items()
        for line in lines
        if line <= last and (import_id, line) not in rejected
    }


def other_identifiers(source: Source) -> set[tuple[str, int]]:
    """Columns that an earlier list of members went by, and that are now read as something else."""
    query = select(Import.headings, Import.reading).where(
        Import.kind == ImportKind.MEMBERS,
        Import.started_at.is_not(None),
        Import.undone_at.is_(None),
        Import.created > 0,
    )
    now = list(map(heading_key, source.table.headings))
    return {
        (name, now.index(heading_key(heading)))
        for headings, reading in db.session.execute(query)
        if reading and sorted(map(heading_key, headings)) == sorted(now)
        for heading, name in zip(headings, reading["read_as"], strict=True)
        if name in ("loyalty_id", "external_id", "email")
        and source.layout.read_as[now.index(heading_key(heading))] != name
    }


def _differences(
    source: Source, headings: list[str], read_as: list[str | None]
) -> Iterator[tuple[str, int | None]]:
    now, then = (list(map(heading_key, each)) for each in (source.table.headings, headings))
    # With the same number of columns, one that has a new heading in the same place was renamed.
    is_alike = len(now) == len(then)

    def place_now(place_then: int) -> int | None:
        if then[place_then] in now:
            return now.index(then[place_then])
        return place_then if is_alike and now[place_then] not in then else None

    for column in _OPTIONAL:
        places = source.layout.places(column)
        if column in read_as:
            place = place_now(read_as.index(column))
            if place is not None and place not in places:
                yield column, place
        elif places or column in source.constants:
            ignored = [at for at, name in enumerate(read_as) if name is None]
            was_there = any(
                place_now(at) in places
                or column in source.columns.meanings(headings[at])
                or (column == "date" and looks_like_a_date(headings[at]))
                for at in ignored
            )
            if was_there or (now == then and not places):
                yield column, None


def _changes_of_zone() -> list[tuple[int, str, str]]:
    """When, from which and to which. Release 8be9921 kept a list's zone nowhere else."""
    query = select(AuditRow.created_at, AuditRow.before, AuditRow.after).where(
        AuditRow.action == Action.PROGRAM_CHANGED
    )
    return [
        (when, before["program"]["time_zone"], after["program"]["time_zone"])
        for when, before, after in db.session.execute(query.order_by(AuditRow.id))
        if before and after and before.get("program") and after.get("program")
    ]


def _zones_between(changes: list[tuple[int, str, str]], start: int, end: int) -> Iterator[str]:
    since = 0
    for when, old, _ in changes:
        if since <= end and start - clock.MINUTE <= when:  # a list is read before it starts
            yield old
        since = when
    if changes and since <= end:
        yield changes[-1][2]
