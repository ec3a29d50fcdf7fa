"""Columns with unknown headings that would change what a row means, and so are not just ignored."""

from collections.abc import Sequence
from contextlib import suppress

from services.base.refusals import Refusal
from services.imports import cells, dates, directions, vocabulary
from services.imports.directions import Direction
from services.imports.headings import Layout, looks_like_points, refusal_of, unsure
from services.imports.options import column_flag, flag
from services.imports.words import has_any, words

Samples = Sequence[list[str]]

_STATUS_WORDS = " ".join([*vocabulary.STATUSES.values(), vocabulary.BARRED_WORDS])
_FILLERS = {*vocabulary.OWNERS.split(), "is", "account", "card", "flag", "y", "number", "yes"}


def find_directions(layout: Layout, samples: Samples) -> None:
    for place in layout.unread():
        label, values = layout.labels[place], samples[place]
        marks = directions.marks_in(values)
        sides = {marks[each.lower()] for each in values} if marks else set()
        is_named = directions.is_named_by(label)
        is_lettered = any(map(str.isalpha, values))  # a dash alone mostly stands for a blank
        if directions.shown_by(label, values) or Direction.EARNS in sides or (is_named and marks):
            layout.read_as[place] = "type"
        elif (is_named and values) or (marks and is_lettered):
            layout.problem = layout.problem or unsure(layout, [place], "type", "the direction")


def check_last_days(layout: Layout, samples: Samples, points: str) -> None:
    if layout.problem or points not in layout.present:
        return
    alike = [at for at in layout.unread() if samples[at] and _is_about_expiry(layout.labels[at])]
    days = [at for at in alike if any(map(dates.looks_like_one, samples[at]))]
    parts = [at for at in alike if at not in days and _holds_points(layout.labels[at], samples[at])]
    if days and "expires_on" not in layout.present:
        layout.problem = unsure(layout, days, "expires_on", "the points' last day")
    elif parts and "expires_on" in layout.guessed:
        layout.doubtful += layout.places("expires_on")
        day, part = layout.label_of("expires_on"), layout.labels[parts[0]]
        layout.problem = refusal_of(
            layout,
            f"{day} may be the last day of {part} alone, and not of all a row's points.",
            f"To give it to them all, add {column_flag(day, 'expires_on')}. "
            f"To go without, add {column_flag(day, '')}.",
        )


def _is_about_expiry(label: str) -> bool:
    starts = tuple(vocabulary.EXPIRING.split())
    is_expiry = any(word.startswith(starts) for word in words(label))
    return is_expiry and not has_any(label, vocabulary.OTHER_EXPIRING_WORDS)


def _holds_points(label: str, values: list[str]) -> bool:
    is_named = looks_like_points(label) or has_any(label, "expiring amount")
    return is_named and any(each[:1].isdigit() for each in values)


def find_status(layout: Layout, samples: Samples) -> None:
    """Only its values say whether "Estado" is a status, or part of an address."""
    for place in layout.unread():
        is_state = _one_word(layout.labels[place]) in vocabulary.STATE_WORDS.split()
        statuses = (_one_word(each) in _STATUS_WORDS.split() for each in samples[place])
        if is_state and "status" not in layout.present and any(statuses):
            layout.read_as[place] = "status"
            layout.guessed.add("status")


def bars(layout: Layout) -> dict[int, bool]:
    """The ignored columns like Active and Blocked, each with the answer that bars a member."""
    meanings = dict.fromkeys(vocabulary.OPEN_WORDS.split(), False)
    meanings |= dict.fromkeys(vocabulary.BARRED_WORDS.split(), True)
    said = {place: _one_word(layout.labels[place]) for place in layout.unread()}
    return {place: meanings[word] for place, word in said.items() if word in meanings}


def refuse_if_barred(layout: Layout, barring: dict[int, bool], row: list[str]) -> None:
    for place, answer in barring.items():
        text, is_barred = "".join(row[place : place + 1]), False
        with suppress(Refusal):
            is_barred = cells.switch("yes" if text.lower() == "x" else text, "status") == answer
        if is_barred:
            raise _barred(layout, place, text, answer)


def _barred(layout: Layout, place: int, text: str, answer: bool) -> Refusal:
    layout.doubtful.append(place)
    label = layout.labels[place]
    ways = []
    if "status" not in layout.present:
        ways.append(f"{column_flag(label, 'status')} {flag('value', f'status:{text}=suspended')}")
    if answer and "fraud_block" not in layout.present:
        ways.append(column_flag(label, "fraud_block"))
    reading = f"To read it, add {' or '.join(ways)}. " if ways else ""
    why = f"{label} is {text} for some members, and no column of ours is known to mean that."
    return refusal_of(layout, why, f"{reading}To go without, add {column_flag(label, '')}.")


def _one_word(text: str) -> str:
    return " ".join(word for word in words(text) if word not in _FILLERS)
