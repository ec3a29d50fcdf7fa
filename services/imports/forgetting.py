"""Taking an erased person out of everything that is kept of any list. Other people's rows stay."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from sqlalchemy import select, update

from models.base import Document, db
from models.imports import Import, ImportChunk, ImportProblem, ImportState
from models.members import Member
from services.base import bounds
from services.base.database.paging import in_batches
from services.base.refusals import Refusal
from services.desk import lists
from services.imports import runs, stored_files, uploads
from services.imports.kinds import KINDS
from services.members import card_numbers, traces
from services.members.search_terms import fold
from services.members.traces import ERASED, Traces

Places = dict[str, int]  # of a list's columns, by our names for them

_DROPPED = "Someone was erased who may be in this file, so it was not kept. Upload it again."
_ROW_ERASED = "The member's personal data was erased."


def forget(member: Member, renamed: Mapping[str, str] | None = None) -> None:
    """Call it in the erasure's transaction, while the member still has their details.

    `renamed` has the new name of each household that was named after them.
    """
    person = _Person(member, renamed or {})
    with_a_file = set(db.session.scalars(select(ImportChunk.import_id).distinct()))
    for import_id in db.session.scalars(select(Import.id).order_by(Import.id)).all():
        job = runs.lock(import_id) if import_id in with_a_file else runs.get(import_id)
        if job.is_group_reward:  # it knows its members only by id
            lists.rename(job, person.in_names.scrub(job.file_name))
            continue
        if import_id in with_a_file:
            _forget_in_file(job, person)
        _forget_in_problems(job, person)
        _forget_in_words(job, person)
    db.session.flush()


class _Person:
    def __init__(self, member: Member, renamed: Mapping[str, str]) -> None:
        self._renamed = renamed
        details = traces.details_of(member)
        self._external_ids = details["external_id"]
        self._names = [{fold(each) for each in details[n]} for n in ("first_name", "last_name")]
        self._card_keys = {card_numbers.key_of(each.loyalty_id) for each in member.cards}
        cards = frozenset(fold(each.loyalty_id) for each in member.cards)
        self.telling, self._suggestive = traces.telling(details), traces.suggestive(details)
        self.in_sentences = Traces(
            self.telling.spellings | cards | (set(map(fold, renamed)) - {""})
        )
        self.in_names = Traces(self._suggestive.spellings | cards)

    def edit(self, cells: list[str], places: Places) -> list[str] | None:
        """None for a row of theirs. Someone else's loses only what it says of them."""
        place = places.get("household", len(cells))
        if place < len(cells) and (name := self._renamed.get(bounds.as_seen(cells[place]))):
            cells = [*cells[:place], name, *cells[place + 1 :]]

        def cell(column: str) -> str:
            place = places.get(column, len(cells))
            return bounds.as_seen(cells[place]).lstrip("'") if place < len(cells) else ""

        card, text = cell("loyalty_id"), " ".join(cells)
        if card_numbers.key_of(card) in self._card_keys:
            return None
        has_their_id = cell("external_id") in self._external_ids
        if not (has_their_id or self._suggestive.may_be_in(text)):
            return cells
        said = set(map(fold, cells))
        has_their_name = all(names & said for names in self._names)
        if not (has_their_id or has_their_name or self.telling.found_in(text)):
            return cells
        email = cell("email").lower()
        has_another_email = "@" in email and not self.telling.found_in(email) and not has_their_id
        if not (has_another_email or (card and card_numbers.find_all([card]))):
            return None
        return [self._without_them(each) for each in cells]

    def _without_them(self, cell: str) -> str:
        """A contact is left blank, so that the row can still go in."""
        scrubbed = self.telling.scrub(cell)
        is_contact = scrubbed != cell and ("@" in cell or scrubbed.strip("' ") == ERASED)
        return "" if is_contact or cell in self._external_ids else scrubbed


def _places(job: Import, headings: Sequence[str]) -> Places:
    if job.reading and list(headings) == job.headings:
        read_as = job.reading["read_as"]
    else:
        read_as = [None] * len(headings)
    columns = KINDS[job.kind].columns
    known = [next(iter(columns.meanings(each)), None) for each in headings]
    pairs = [*reversed([*enumerate(known)]), *enumerate(read_as)]
    return {name: place for place, name in pairs if name}


def _forget_in_file(job: Import, person: _Person) -> None:
    if job.claimed_until == uploads.UPLOADING or job.state == ImportState.DISCARDED:
        _drop_file(job)
        return
    gone: dict[int, list[str]] = {}
    places = cache(partial(_places, job))

    def edit(line: int, cells: list[str], headings: tuple[str, ...]) -> list[str] | None:
        if (edited := person.edit(cells, places(headings))) != cells and len(gone) < 1000:
            gone[line] = cells
        return edited

    try:
        stored_files.rewrite(job, edit, person.in_sentences.found_in)
    except Refusal:
        _drop_file(job)
    if gone and job.state == ImportState.CHECKING:
        runs.reset(job)
    if job.sample and gone:
        job.sample = _sample_without(job.sample, gone)


def _drop_file(job: Import) -> None:
    """What cannot be read cannot be searched."""
    runs.drop_file(job)
    job.file_digest = ""
    if job.state != ImportState.DISCARDED:
        job.state, job.failure, job.failed_option = ImportState.FAILED, _DROPPED, None


def _sample_without(sample: Document, gone: dict[int, list[str]]) -> Document:
    theirs = {cell.strip().lstrip("'")[:60] for cells in gone.values() for cell in cells}

    def others(values: Iterable[str]) -> list[str]:
        return [each for each in values if each.lstrip("'")[:60] not in theirs]

    return sample | {
        "rows": [row for row in sample["rows"] if row["line"] not in gone],
        "values": [others(each) for each in sample.get("values", ())],
    }


def _forget_in_problems(job: Import, person: _Person) -> None:
    places = _places(job, job.headings)
    query = select(ImportProblem.line, ImportProblem.cells, ImportProblem.reason)
    for batch in in_batches(query.filter_by(import_id=job.id), ImportProblem.line):
        for line, cells, reason in batch:
            values: Document = {"reason": _ROW_ERASED, "cells": [], "loyalty_id": None}
            if (edited := person.edit(cells, places)) is not None:
                values = {"reason": person.in_sentences.scrub(reason), "cells": edited}
            if (values["reason"], values["cells"]) != (reason, cells):
                problem = update(ImportProblem).filter_by(import_id=job.id, line=line)
                db.session.execute(problem.values(values))


def _forget_in_words(job: Import, person: _Person) -> None:
    job.file_name = person.in_names.scrub(job.file_name)
    for name in ("warnings", "failure", "headings", "reading", "sample"):
        setattr(job, name, _scrubbed(getattr(job, name), person.in_sentences))
    # A value that was given to every row may be a single name.
    constants = job.options.get("constants", {})
    named = {column: value for column, value in constants.items() if column.endswith("name")}
    job.options = _scrubbed(job.options, person.in_sentences) | {
        "constants": _scrubbed(constants, person.in_sentences)
        | {column: person.in_names.scrub(value) for column, value in named.items()}
    }


def _scrubbed(value: Any, found: Traces) -> Any:
    if isinstance(value, dict):
        return {_scrubbed(key, found): _scrubbed(each, found) for key, each in value.items()}
    if isinstance(value, list):
        return [_scrubbed(each, found) for each in value]
    return found.scrub(value) if isinstance(value, str) else value
