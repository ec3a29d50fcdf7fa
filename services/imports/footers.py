"""Telling a report's totals and footer from its rows."""

import re
from collections.abc import Sequence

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
    is_prose = not others and _PROSE.fullmatch(label) and not _PROSE.fullmatch(card_above)
    return bool(card_above and is_prose and (after_gap or len(label.split()) > 2))
