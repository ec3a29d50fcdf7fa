"""Names, email addresses, phone numbers and the email address book."""

import re
from collections.abc import Iterator, Mapping

import phonenumbers
from phonenumbers import PhoneNumber

from services.base import bounds
from services.base.refusals import invalid
from services.program.current import Program

MAX_BOOK_ENTRIES = 20
_LONGEST_USUAL_NUMBER = 10  # digits, without a country code

_EMAIL = re.compile(r"[^@\s|,;<>]+@[^@\s|,;<>.]+(\.[^@\s|,;<>.]+)+")
_PASTED_EMAIL = re.compile(
    r"[^<>@]*<(?:mailto:)?([^<>\s]+@[^<>\s]+)>|mailto:([^<>\s?]+@[^<>\s?]+)(?:\?\S*)?",
    re.IGNORECASE,
)
_BLANK = re.compile(r"[\t-\r\x85\xa0\u2000-\u200a\u2028\u2029\u202f]+")
# Joiners and variation selectors cannot be seen, but some scripts spell names with them.
_SHAPING = "\u200c\u200d" + "".join(map(chr, range(0xFE00, 0xFE10)))


def clean_name(text: str | None, field: str) -> str | None:
    name = bounds.optional_text(text, field)
    if name is None or (name.isascii() and name.isprintable()):
        return name
    kept = (c for c in _BLANK.sub(" ", name) if c in " \u3000" + _SHAPING or bounds.as_seen(c))
    name = "".join(kept).lstrip(" \u3000" + _SHAPING).rstrip(" \u3000\u200c\u200d")
    return name or None


def address_in(text: str) -> str:
    """Without the name or the `mailto:` that comes with an address that is copied."""
    pasted = _PASTED_EMAIL.fullmatch(text)
    return (pasted[1] or pasted[2]) if pasted else text


def clean_email(text: str | None, field: str = "email") -> str | None:
    email = bounds.optional_identifier(text, field)
    email = email and address_in(email)
    if email and not (_EMAIL.fullmatch(email) and email.isprintable()):
        raise invalid(field, f"{email} is not an email address.")
    return email


def phone_readings(program: Program, text: str) -> Iterator[str]:
    """What the number could be in E.164, the likeliest first.

    One with no country code is of the program's country, but a spreadsheet drops a plus sign.
    """
    text, country = bounds.as_seen(text), program.formats.locale.territory
    if not text.isascii():
        text = _BLANK.sub(" ", text)
    national = _possible(text, country)
    if national and _lost_its_plus(text, national):
        yield _e164(phonenumbers.parse(f"+{text}"))
    if national:
        yield _e164(national)
    elif international := _possible(f"+{text.removeprefix('00')}", country):
        yield _e164(international)


def _possible(text: str, country: str | None) -> PhoneNumber | None:
    try:
        number = phonenumbers.parse(text, country)
    except phonenumbers.NumberParseException:
        return None
    verdict = phonenumbers.is_possible_number_with_reason(number)
    return number if verdict == phonenumbers.ValidationResult.IS_POSSIBLE else None


def _lost_its_plus(text: str, national: PhoneNumber) -> bool:
    """Where numbers vary in length, as in Germany, one with its country code passes as national."""
    if text[0] in "+0(" or national.country_code == 1:
        return False
    international = _possible(f"+{text}", None)
    if international is None or not phonenumbers.is_valid_number(international):
        return False
    mobile = phonenumbers.PhoneNumberType.MOBILE
    kinds = phonenumbers.number_type(national), phonenumbers.number_type(international)
    if kinds[0] == mobile:
        return False
    return (
        international.country_code == national.country_code
        or kinds[0] == phonenumbers.PhoneNumberType.UNKNOWN
        or (kinds[1] == mobile and len(str(national.national_number)) > _LONGEST_USUAL_NUMBER)
    )


def _e164(number: PhoneNumber) -> str:
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)


def clean_phone(program: Program, text: str | None) -> str | None:
    if (typed := bounds.optional_identifier(text, "phone")) is None:
        return None
    if (phone := next(phone_readings(program, typed), None)) is None:
        raise invalid("phone", f"{typed} is not a phone number. Write it like +1 416 555 0101.")
    return phone


def show_phone(phone: str) -> str:
    style = phonenumbers.PhoneNumberFormat.INTERNATIONAL
    return phonenumbers.format_number(phonenumbers.parse(phone), style)


def read_email_book(text: str) -> dict[str, str]:
    """From `key=address` pairs, a line each or joined with bars."""
    bounds.optional_text(text, "email_book", bounds.MAX_JSON_BYTES)
    book = {}
    for pair in filter(None, map(bounds.as_seen, re.split(r"[|\n]", text))):
        key, equals, address = (part.strip() for part in pair.partition("="))
        if not (key and equals and address):
            raise invalid("email_book", f"Write each entry as key=address; {pair} is not.")
        if bounds.required_text(key, "email_book") in book:
            raise invalid("email_book", f"The key {key} is used more than once.")
        book[key] = clean_email(address, "email_book") or ""
    if len(book) > MAX_BOOK_ENTRIES:
        raise invalid("email_book", f"The address book holds at most {MAX_BOOK_ENTRIES} entries.")
    return book


def write_email_book(book: Mapping[str, str], separator: str = "|") -> str:
    return separator.join(f"{key}={address}" for key, address in book.items())
