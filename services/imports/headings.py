"""Which of a file's columns is which of ours. It needs no database."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from services.base.refusals import Reason, Refusal, invalid
from services.imports import dates, vocabulary
from services.imports.options import Options, column_flag, flag
from services.imports.words import has_any, heading_key, names_money, phrase_keys, readings

# A row finds its member by the first of these that it has.
IDENTIFIERS = ("loyalty_id", "external_id", "email", "phone")
REJECT_COLUMNS = ("line", "reason")  # added to a rejects file, and ignored when it comes back

Rank = tuple[int, int]  # the vocabulary's rank, and how far from literal the reading is

_POINTS = ("balance", "points")
_BALANCE = ("balance", "solde", "saldo")
_MAY_REPEAT = ("phone", "type")
_TOTAL_POINTS = {key for each in vocabulary.TOTAL_POINTS.split(",") for key in phrase_keys(each)}


@dataclass(frozen=True)
class Columns:
    """The columns of one kind of list."""

    names: Sequence[str]
    points: str  # the one that holds them
    vocabulary: Mapping[str, vocabulary.Ranks]
    required: Sequence[str] = ()  # besides one of the identifiers
    decimals: Sequence[str] = ()  # money and quantities. With any, `points` is the main amount.

    @cached_property
    def _own(self) -> dict[str, str]:
        return {heading_key(name): name for name in self.names}

    @cached_property
    def _phrases(self) -> dict[str, dict[str, int]]:
        found: dict[str, dict[str, int]] = {}
        for column in self.names:
            ranks = self.vocabulary.get(column, ())
            for rank, phrases in [*enumerate(ranks), (0, column)]:
                for key in (key for each in phrases.split(",") for key in phrase_keys(each)):
                    found.setdefault(key, {}).setdefault(column, rank)
        return found

    def own(self, heading: str) -> str | None:
        """The column, if the heading is our own name for it."""
        return self._own.get(heading_key(heading))

    def meanings(self, heading: str) -> dict[str, Rank]:
        if own := self.own(heading):
            return {own: (-1, 0)}
        for distance, key in enumerate(readings(heading) if len(heading) <= 100 else ()):
            if found := self._phrases.get(key):
                return {column: (rank, distance) for column, rank in found.items()}
        return {}

    def named(self, text: str, option: str) -> str:
        """The column that a flag names."""
        if name := self.own(text) or (self.points if heading_key(text) in _POINTS else None):
            return name
        why = f"{text} is not a column of this kind of list. Use {', '.join(self.names)}."
        raise invalid(option, why)


@dataclass
class Layout:
    """How each column is read. `labels` are the headings, made distinct."""

    labels: list[str]
    read_as: list[str | None]
    chosen: set[int] = field(default_factory=set)  # the places that a flag decided
    guessed: set[str] = field(default_factory=set)  # our columns that go by another name here
    is_ours: bool = False  # it names its members as our own lists do
    constants: set[str] = field(default_factory=set)  # the columns that a flag gives every row
    problem: Refusal | None = None
    doubtful: list[int] = field(default_factory=list)  # the places that someone must decide on

    @property
    def present(self) -> set[str]:
        return {*filter(None, self.read_as), *self.constants}

    def places(self, column: str) -> list[int]:
        return [place for place, name in enumerate(self.read_as) if name == column]

    def label_of(self, column: str) -> str:
        return next((self.labels[place] for place in self.places(column)), column)

    def unread(self) -> list[int]:
        """The places of the columns that are ignored, although nobody asked for that."""
        ours = 2 * (tuple(self.labels[-2:]) == REJECT_COLUMNS)
        listed = enumerate(self.read_as[: len(self.labels) - ours])
        return [at for at, name in listed if not name and at not in self.chosen and self.labels[at]]

    def ignore(self, column: str) -> None:
        self.read_as = [None if name == column else name for name in self.read_as]
        self.guessed.discard(column)


def lay_out(
    columns: Columns, headings: Sequence[str], samples: Sequence[Sequence[str]], options: Options
) -> Layout:
    """`samples` has some values of each column. What stops the list is left in `problem`."""
    layout = Layout(labelled(headings, samples), [None] * len(headings))
    try:
        layout.constants = {columns.named(name, "columns") for name in options.constants}
        _follow_choices(layout, columns, options)
    except Refusal as refusal:
        layout.problem = refusal
    meanings = {
        place: columns.meanings(heading)
        for place, heading in enumerate(headings)
        if place not in layout.chosen
    }
    for place, found in meanings.items():
        if columns.points in found and not columns.decimals and names_money(headings[place]):
            del found[columns.points]
    layout.is_ours = any(columns.own(heading) == "loyalty_id" for heading in headings)
    for column in dict.fromkeys([*columns.vocabulary, *columns.names]):
        if column not in layout.present:
            _assign(layout, columns, column, meanings)
    _settle_names(layout)
    for place in set(layout.places("time")) - layout.chosen:
        if "date" not in layout.present or not all(map(dates.is_a_time, samples[place])):
            layout.ignore("time")
    if layout.is_ours and "expires_on" in layout.guessed:  # a card's, such as 12/27, is no day
        [place] = layout.places("expires_on")
        if samples[place] and not any(map(dates.may_be_one, samples[place])):
            layout.ignore("expires_on")
    if not (columns.points in layout.present or columns.decimals or layout.problem):
        _settle_points(layout, columns)
    layout.problem = layout.problem or _missing(layout, columns, samples)
    return layout


def labelled(headings: Sequence[str], samples: Sequence[Sequence[str]]) -> list[str]:
    labels: list[str] = []
    seen: dict[str, int] = {}
    width = max((place for place, heading in enumerate(headings, 1) if heading), default=0)
    for place, (heading, values) in enumerate(zip(headings, samples, strict=True)):
        label = heading or (f"Column {place + 1}" if values and place < width else "")
        seen[label] = seen.get(label, 0) + 1
        labels.append(f"{label} ({seen[label]})" if label and seen[label] > 1 else label)
    return labels


def _follow_choices(layout: Layout, columns: Columns, options: Options) -> None:
    for heading, name in options.columns.items():
        column = columns.named(name, "columns") if name else None
        labels = list(enumerate(layout.labels))
        places = [at for at, label in labels if label == heading] or [
            at for at, label in labels if label and heading_key(label) == heading_key(heading)
        ]
        if not places:
            raise refusal_of(layout, f"The file has no heading {heading}.", None)
        if column and column not in _MAY_REPEAT and (taken := layout.places(column)):
            both = f"{layout.labels[taken[0]]} and {heading}"
            raise refusal_of(layout, f"{both} cannot both be read as {column}.", None)
        layout.read_as[places[0]] = column
        layout.chosen.add(places[0])


def _assign(
    layout: Layout, columns: Columns, column: str, meanings: dict[int, dict[str, Rank]]
) -> None:
    free = sorted(
        (found[column], place)
        for place, found in meanings.items()
        if column in found and layout.read_as[place] is None
    )
    if not free:
        return
    best = free[0][0][0]
    tied = [place for (rank, _), place in free if rank == best]
    if len(tied) > 1 and (best < 0 or column in ("loyalty_id", "date", columns.points)):
        # A plain "Balance" may be money, so the other is offered first.
        tied.sort(key=lambda place: heading_key(layout.labels[place]) in _BALANCE)
        layout.doubtful += tied
        names = " or ".join(layout.labels[place] for place in tied)
        why = f"The file has more than one {column} column: it could be {names}."
        flags = " or ".join(column_flag(layout.labels[place], column) for place in tied)
        layout.problem = layout.problem or refusal_of(layout, why, f"Say which with {flags}.")
        return
    takes_all = column == "type" or (column == "phone" and not layout.is_ours)
    # A second phone column fills the gaps of the first, so only a later one may follow it.
    for _, place in free if takes_all else free[:1]:
        if place >= free[0][1] or column == "type":
            layout.read_as[place] = column
    if best >= 0 and heading_key(layout.labels[free[0][1]]) != "balance":
        layout.guessed.add(column)


def _settle_names(layout: Layout) -> None:
    """Beside "Prénom", "Nom" is the last name. Beside "Apellidos", "Nombre" is the first."""
    for place in set(layout.places("name")) - layout.chosen:
        lacking = [each for each in ("first_name", "last_name") if each not in layout.read_as]
        is_bare = heading_key(layout.labels[place]) in ("name", "nom", "nombre")
        # Beside one of our own headings, `name` is always the full name.
        if is_bare and len(lacking) == 1 and layout.guessed & {"first_name", "last_name"}:
            layout.read_as[place] = lacking[0]
            layout.guessed.add(lacking[0])


def _settle_points(layout: Layout, columns: Columns) -> None:
    alike = [place for place in layout.unread() if looks_like_points(layout.labels[place])]
    is_money = any(names_money(layout.labels[place]) for place in alike)
    if (
        len(alike) == 1
        and not is_money
        and not _TOTAL_POINTS.isdisjoint(readings(layout.labels[alike[0]]))
    ):
        layout.read_as[alike[0]] = columns.points
        layout.guessed.add(columns.points)
    elif alike:
        layout.problem = unsure(layout, alike, columns.points, "the points")


def looks_like_points(label: str) -> bool:
    has_points = has_any(label, vocabulary.POINTS_WORDS) or "punkte" in label.lower()
    return has_points and not has_any(label, vocabulary.NOT_POINTS_WORDS)


def looks_like_a_date(label: str, values: Sequence[str] = ()) -> bool:
    has_no_digits = values and not re.search(r"\d", "".join(values))
    if has_no_digits or has_any(label, vocabulary.OTHER_DATE_WORDS):
        return False
    by_name = has_any(label, vocabulary.DATE_WORDS) or re.search(r"(?i)datum$|ed[ _]?at$", label)
    return bool(by_name or (values and all(map(dates.looks_like_one, values))))


def _missing(layout: Layout, columns: Columns, samples: Sequence[Sequence[str]]) -> Refusal | None:
    present = layout.present
    if present.isdisjoint(IDENTIFIERS):
        why = "The file has no loyalty_id column, nor an external_id, email or phone to go by."
        hint = f"Name the card's column with {column_flag('HEADING', 'loyalty_id')}."
        return refusal_of(layout, why, hint)
    if missing := [name for name in columns.required if name not in present]:
        return lacking(layout, missing)
    if "date" not in columns.names:
        return None
    unread = [(place, layout.labels[place]) for place in layout.unread()]
    debits = [
        label
        for _, label in unread
        if has_any(label, vocabulary.DEBIT_COLUMN_WORDS) and looks_like_points(label)
    ]
    if debits and columns.points in layout.guessed and not columns.decimals:
        layout.doubtful.append(layout.labels.index(debits[0]))
        earned = layout.label_of(columns.points)
        why = f"{earned} or {debits[0]} could be the points, and only rewards can be imported."
        return refusal_of(layout, why, f"To load {earned} alone, add {column_flag(debits[0], '')}.")
    alike = [place for place, label in unread if looks_like_a_date(label, samples[place])]
    if alike and "date" not in present:
        return unsure(layout, alike, "date", "the date")
    return None


def lacking(layout: Layout, missing: list[str]) -> Refusal:
    alike = [name for name in missing if name not in ("points", "amount", "reference")]
    flags = " ".join(flag("set", f"{name}=VALUE") for name in alike)
    hint = f"Name a column with {column_flag('HEADING', missing[-1])}"
    hint += f", or give every row a value with {flags}." if flags else "."
    return refusal_of(layout, f"The file has no {' or '.join(missing)} column.", hint)


def unsure(layout: Layout, places: list[int], column: str, what: str) -> Refusal:
    layout.doubtful += places
    labels = [layout.labels[place] for place in places]
    reading = " or ".join(column_flag(label, column) for label in labels)
    ignoring = " ".join(column_flag(label, "") for label in labels)
    return refusal_of(
        layout,
        f"No column is known to be {what}, but {' or '.join(labels)} could be.",
        f"To read it, add {reading}. To go without, add {ignoring}.",
    )


def refusal_of(layout: Layout, why: str, flags: str | None) -> Refusal:
    """Its subject is the way out, for the command."""
    listed = ", ".join(label[:100] for label in layout.labels[:200] if label)
    return Refusal(Reason.INVALID, f"{why} Its headings are {listed}.", "columns", subject=flags)
