"""Telling a report's totals and footer from its rows."""

import re
from collections.abc import Sequence

from services.base.refusals import Refusal
from services.members import card_numbers

_TOTAL = re.compile(
    r"(grand|sub|sous|overall|report|gran)?[ -]?"
    r"(totals?|totaux|totales?|sum|count|average|somme|suma|(zwischen|gesamt)?summe|gesamt"
    r"|insgesamt|(gesamt)?ergebnis|anzahl)([\s:(].*)?",
    re.IGNORECASE,
)
_FOOTER = re.compile(
    r"\W*\d[\d,. ]*\s(rows?|records?|items?|entries|results?|members?|customers?|cards?|lignes?"
    r"|enregistrements?|clients?|membres?|zeilen?|datensätze|einträge|kunden|mitglieder|filas?"
    r"|registros?|clientes?|socios?)\b.*"
    r"|\W*(exported|generated|printed|downloaded|created|prepared|run|exporté|généré|imprimé|édité"
    r"|exportiert|erstellt|gedruckt|exportado|generado|impreso)(:| (on|at|by|from|le|par|am|von"
    r"|el|por|\d+)\b).*"
    r"|\W*(page|seite|página) \d+( ?(of|sur|von|de|/) ?\d+)?\W*"
    r"|\W*(end of|fin du|fin del|ende de[rs]) .*"
    r"|\W*(copyright|confidential)\b.*|©.*"
    r"|(rows|records|members|customers|source|filters?|notes?|stand|export date|date) ?:.*",
    re.IGNORECASE | re.DOTALL,
)
_PROSE = re.compile(r"(?=.*[a-z]{3})\S+\s+\S.*", re.DOTALL)
_NOT_COUNTED = re.compile(r"[.,]00?$|\D")
_MOST_NAMED = 5


class Footers:
    """Sees every row in turn, as a total can also be told by what is above it."""

    def __init__(self, *, keeps_bad_cards: bool) -> None:
        """In our own lists, "Total" is a rejected row, and scripts may count on that status."""
        self.count = 0
        self._keeps_bad_cards = keeps_bad_cards
        self._named: list[str] = []
        self._card_above, self._line_above, self._rows, self._sum = "", 0, 0, 0

    def takes(self, line: int, cells: list[str], identifiers: list[str], points: str) -> bool:
        card = identifiers[0] if identifiers else ""
        digits = points if points.isdecimal() else _NOT_COUNTED.sub("", points)
        amount = int(digits[:30] or 0)
        adds_up = self._rows > 1 and amount == self._sum > 0
        if card.isdecimal():  # a count of the rows, beside its label
            is_footer = adds_up and card == str(self._rows) and is_one(cells, [])
        else:
            has_gap = line > self._line_above + 1
            is_label = adds_up and _is_words(card) and not _is_words(self._card_above)
            is_footer = (
                is_label
                or is_one(cells, identifiers)
                or is_remark(cells, self._card_above, after_gap=has_gap)
            ) and not (self._keeps_bad_cards and _is_no_card(card))
        if not is_footer:
            self._card_above, self._line_above = card or self._card_above, line
            self._rows, self._sum = self._rows + 1, self._sum + amount
            return False
        self.count += 1
        if self.count <= _MOST_NAMED:
            self._named.append(f"line {line} ({next(filter(None, cells))[:80]})")
        return True

    def sentence(self) -> str:
        more = f", and {self.count - _MOST_NAMED:,} more" if self.count > _MOST_NAMED else ""
        return f"Totals and footers were left out: {', '.join(self._named)}{more}."


def _is_words(text: str) -> bool:
    return bool(text) and not re.search(r"[\d@]", text)


def _is_no_card(text: str) -> bool:
    try:
        card_numbers.clean(text, "loyalty_id")
    except Refusal:
        return True
    return False


def is_one(cells: Sequence[str], identifiers: Sequence[str]) -> bool:
    """`identifiers` are the row's card, external id, email and phone, where it has them."""
    first = next(filter(None, cells))
    # A customer called Total Fitness has a card or an address, and a total has neither.
    if not identifiers:
        return any(_TOTAL.fullmatch(cell) for cell in cells) or bool(_FOOTER.fullmatch(first))
    label = identifiers[0]
    if label.isdigit() or any("@" in each for each in identifiers):
        return False
    return bool(_TOTAL.fullmatch(label) or _FOOTER.fullmatch(label))


def is_remark(cells: Sequence[str], card_above: str, *, after_gap: bool) -> bool:
    """A sentence on a row of its own, under rows whose cards are no sentences."""
    label, *others = filter(None, cells)
    is_prose = not others and _PROSE.fullmatch(label) and not re.search(r"[^\W\d] ", card_above)
    return bool(card_above and is_prose and (after_gap or len(label.split()) > 2))
