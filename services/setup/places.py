"""Reading and changing one part of the program's document, for the console's forms."""

from dataclasses import asdict, dataclass
from typing import Any

from models.base import Document
from services.base.refusals import Reason, Refusal

_PAIR = "key"  # a table of names and values is seen as a list of {"key": …, "value": …}


@dataclass(frozen=True)
class Place:
    name: str
    identified_by: str | None = None  # None for a section, of which there is only one
    within: str | None = None  # the table, or the list of owners, that holds it

    def read(self, document: Document, owner: str | None, key: str | None) -> Document:
        if self.identified_by is None:
            return dict(self._holder(document, owner).get(self.name, {}))
        entries = self._entries(document, owner)
        return {} if key is None else _find(entries, self.identified_by, key)

    def write(
        self, document: Document, owner: str | None, key: str | None, values: Document
    ) -> None:
        """With no `key`, adds an entry. An empty value takes the setting back to its default."""
        entry = self.read(document, owner, key) | values
        entry = {name: value for name, value in entry.items() if value is not None and value != []}
        if (identity := self.identified_by) is None:
            self._holder(document, owner)[self.name] = entry
            return
        entries = self._entries(document, owner)
        if key is not None:
            entries = [entry | {identity: key} if e[identity] == key else e for e in entries]
        elif any(each[identity] == entry[identity] for each in entries):
            raise Refusal(Reason.ALREADY_EXISTS, f"{entry[identity]} already exists.", identity)
        else:
            entries = [*entries, entry]
        self._store(document, owner, entries)

    def remove(self, document: Document, owner: str | None, key: str) -> None:
        if self.identified_by is None:
            self._holder(document, owner).pop(self.name, None)
            return
        gone = self.read(document, owner, key)
        self._store(
            document, owner, [each for each in self._entries(document, owner) if each != gone]
        )

    def _holder(self, document: Document, owner: str | None) -> Document:
        holder: Any = document[self.within] if self.within else document
        return _find(holder, "id", owner) if isinstance(holder, list) else holder

    def _entries(self, document: Document, owner: str | None) -> list[Document]:
        stored = self._holder(document, owner)[self.name]
        if self.identified_by == _PAIR:
            return [{"key": key, "value": value} for key, value in stored.items()]
        return list(stored)

    def _store(self, document: Document, owner: str | None, entries: list[Document]) -> None:
        is_pairs = self.identified_by == _PAIR
        stored = {each["key"]: each["value"] for each in entries} if is_pairs else entries
        self._holder(document, owner)[self.name] = stored


@dataclass(frozen=True)
class Edit:
    """One form's change. It is plain data, so that it can wait for approval."""

    place: Place
    owner: str | None
    key: str | None
    values: Document | None  # None retires the entry

    @classmethod
    def read(cls, stored: Document) -> "Edit":
        return cls(Place(**stored["place"]), stored["owner"], stored["key"], stored["values"])

    def as_document(self) -> Document:
        return asdict(self)

    @property
    def verb(self) -> str:
        if self.values is None:
            return "Retire" if self.place.identified_by else "Turn off"
        return "Add" if self.place.identified_by and self.key is None else "Change"

    def apply_to(self, document: Document) -> None:
        if self.values is None:
            self.place.remove(document, self.owner, self.key or "")
        else:
            self.place.write(document, self.owner, self.key, self.values)


def _find(entries: list[Document], identity: str, key: str | None) -> Document:
    for entry in entries:
        if entry[identity] == key:
            return entry
    raise Refusal(Reason.NOT_FOUND, "That is no longer in the program.")
