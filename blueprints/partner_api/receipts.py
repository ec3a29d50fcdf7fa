"""A reservation's prompt and receipt lines, in each published locale."""

from functools import lru_cache

from blueprints.partner_api.answers import Messages
from services.base.formats import formats_for

_ENGLISH = (
    "Redeem {points} for {value}?",
    "You redeemed {points} for {value}. Thank you!",
    "{number} pts = {value}",
)
_FRENCH = (
    "Échanger {points} contre {value}?",
    "Vous avez échangé {points} contre {value}. Merci!",
    "{number} pts = {value}",
)
_LINES = {"en-CA": _ENGLISH, "en-US": _ENGLISH, "fr-CA": _FRENCH}


@lru_cache(maxsize=2048)  # formatting money costs more than the rest of the answer
def messages(points: int, value_minor: int, currency: str) -> dict[str, Messages]:
    written: dict[str, Messages] = {}
    for locale, lines in _LINES.items():
        write = formats_for(locale)
        words = {
            "points": write.points(points),  # "point" and "points" are French too
            "number": write.number(points),
            "value": write.money(value_minor, currency),
        }
        prompt, long, short = (line.format_map(words) for line in lines)
        written[locale] = {"promptText": prompt, "receiptLongText": long, "receiptShortText": short}
    return written
