"""Where other members' records mention a person, and blanking out those words alone."""

import secrets
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Text, cast, or_, select, union, update

from models.audit import Action, AuditRow
from models.base import Document, db
from models.desk import Adjustment
from models.ledger import Reservation
from models.members import Activity, ActivityKind, Household, Member
from services.base.actors import Actor
from services.base.database.paging import in_batches
from services.events import activity
from services.ledger import merged
from services.members import lookup, search_terms, traces
from services.members.traces import ERASED, Traces

# What people type freely. Each of these tables has an `id` and a `member_id`.
FREE_TEXT: dict[Any, tuple[str, ...]] = {
    Activity: ("detail",),
    AuditRow: ("reason",),
    Adjustment: ("note", "decision_note", "summary"),
    Reservation: ("end_reason",),
}
_AUDITED_TEXT = ("note", "household")
_AUDITED_IDENTIFIERS = ("email", "email_key", "phone", "external_id")


class Mentions:
    """Making one reads every note, so do that before the write that tills would wait for."""

    def __init__(self, member: Member) -> None:
        self._own_ids = merged.ids_of(member)
        details = traces.details_of(member)
        self._telling, self._suggestive = traces.telling(details), traces.suggestive(details)
        self._emails = {each.lower() for each in details["email"]}
        self._cards = Traces(frozenset(search_terms.fold(each.loyalty_id) for each in member.cards))
        self._homes, self._circle = _circle_of(member, self._own_ids)
        self.renamed: dict[str, str] = {}  # households' new names, by the old
        self._households = list(self._households_named_after_them())
        self._rows = [(model, key) for model in FREE_TEXT for key in self._rows_of(model)]
        self._address_books = list(self._members_who_list_them())

    def blank_out(self, actor: Actor) -> None:
        for household_id in self._households:
            self._rename(db.session.get_one(Household, household_id))
        for model, key in self._rows:
            row = db.session.get(model, key)
            for name, value in self._edits(model, row).items() if row else ():
                setattr(row, name, value)
        for member in map(lookup.lock_row, self._address_books):
            member.email_book = self._without_them(member.email_book)
            member.email_book_by_hand = True
            title = "An erased member's email was taken out of the address book"
            activity.add(member.id, ActivityKind.CHANGE, actor, title)

    def _households_named_after_them(self) -> Iterator[int]:
        # Their own may have the name run together with more, as in TheRossis.
        inside = Traces(frozenset(each for each in self._suggestive.spellings if len(each) > 3))
        for batch in in_batches(select(Household.id, Household.name), Household.id):
            for key, name in batch:
                is_home = key in self._homes
                if (self._suggestive if is_home else self._telling).found_in(name) or (
                    is_home and inside.may_be_in(name)
                ):
                    self.renamed[name] = f"H-{secrets.token_hex(5).upper()}"
                    yield key

    def _rename(self, household: Household) -> None:
        household.name = self.renamed[household.name]
        # Or an old list would move them back under the old name.
        members = update(Member).filter_by(household_id=household.id)
        db.session.execute(members.values(household_by_hand=True))

    def _rows_of(self, model: Any) -> Iterator[int]:
        columns = [getattr(model, name) for name in FREE_TEXT[model]]
        if model is AuditRow:
            columns += [AuditRow.subject, AuditRow.before, AuditRow.after]
        query = select(model.id, model.member_id, *columns).where(
            or_(*(column.is_not(None) for column in columns)),
            or_(model.member_id.is_(None), model.member_id.not_in(self._own_ids)),
        )
        for batch in in_batches(query, model.id):
            for row in batch:
                text = " ".join(str(value) for value in row[2:] if value)
                if self._suggestive.may_be_in(text) and self._edits(model, row):
                    yield row.id

    def _edits(self, model: Any, row: Any) -> dict[str, Any]:
        names = FREE_TEXT[model] + (("subject",) if model is AuditRow and not row.member_id else ())
        edited: Document = {name: self._scrub(getattr(row, name), row.member_id) for name in names}
        if model is AuditRow:
            for name in ("before", "after"):
                edited[name] = self._scrub_state(getattr(row, name), row.member_id)
        return {name: value for name, value in edited.items() if value != getattr(row, name)}

    def _scrub(self, text: str | None, member_id: int | None) -> str | None:
        if not text:
            return text
        names_them = self._telling.found_in(text) or self._cards.found_in(text)
        if not ((names_them or member_id in self._circle) and self._suggestive.found_in(text)):
            return text
        if member_id is None:
            return self._suggestive.scrub(text)
        # A relative's surname, or a shared phone, is that member's own too.
        theirs = traces.suggestive(traces.current_details(lookup.by_id(member_id)))
        return (self._suggestive - theirs).scrub(text)

    def _scrub_state(self, state: Document | None, member_id: int | None) -> Document | None:
        if not state:
            return state
        edited = dict(state)
        for name, value in state.items():
            if name == "email_book" and value:
                edited[name] = self._scrub_book(value)
            elif not isinstance(value, str):
                continue
            elif name == "household" and value in self.renamed:
                edited[name] = self.renamed[value]
            elif name in _AUDITED_TEXT or self._was_theirs(name, value):
                edited[name] = self._scrub(value, member_id)
        return edited

    def _was_theirs(self, name: str, value: str) -> bool:
        """An identifier can pass from one member to another."""
        return name in _AUDITED_IDENTIFIERS and self._telling.scrub(value) == ERASED

    def _scrub_book(self, book: Document | str) -> Document | str:
        """A form's change is audited as text, and a list's as a mapping."""
        if not isinstance(book, str):
            return self._without_them(book)
        lines = book.split("\n")
        return "\n".join(each for each in lines if not self._is_theirs(each.partition("=")[2]))

    def _members_who_list_them(self) -> Iterator[int]:
        query = select(Member.id, Member.email_book).where(
            cast(Member.email_book, Text) != "{}", Member.id.not_in(self._own_ids)
        )
        for batch in in_batches(query, Member.id) if self._emails else ():
            yield from (key for key, book in batch if self._without_them(book) != book)

    def _without_them(self, book: Document) -> Document:
        return {key: address for key, address in book.items() if not self._is_theirs(address)}

    def _is_theirs(self, address: str) -> bool:
        return address.lower() in self._emails


def _circle_of(member: Member, ids: list[int]) -> tuple[set[int], set[int]]:
    """The households that they have been in, and whoever has been in those or was asked to be."""
    moves = select(AuditRow.id, AuditRow.member_id, AuditRow.before, AuditRow.after)
    homes, names = set(filter(None, [member.household_id])), set()
    for row in db.session.execute(moves.where(AuditRow.member_id.in_(ids))):
        homes |= _values(row, "household_id")
        names |= _values(row, "household")
    homes.update(db.session.scalars(select(Household.id).where(Household.name.in_(names))))
    circle = select(Member.id).where(Member.household_id.in_(homes))
    asked = union(
        select(Adjustment.member_id).where(Adjustment.other_member_id.in_(ids)),
        select(Adjustment.other_member_id).where(Adjustment.member_id.in_(ids)),
    )
    found = {*db.session.scalars(circle), *filter(None, db.session.scalars(asked))}
    changes = moves.where(AuditRow.action == Action.HOUSEHOLD_CHANGED)
    for batch in in_batches(changes, AuditRow.id) if homes else ():
        found.update(row.member_id for row in batch if homes & _values(row, "household_id"))
    return homes, found


def _values(row: Any, name: str) -> set[Any]:
    return {state[name] for state in (row.before, row.after) if state and state.get(name)}
