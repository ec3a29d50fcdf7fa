"""Email addresses, phone numbers and the email address book."""

import re
from collections.abc import Mapping

import phonenumbers

from services.base import bounds
from services.base.refusals import invalid
from services.program.current import Program

MAX_BOOK_ENTRIES = 20

_EMAIL = re.compile(r"[^@\s|,;<>]+@[^@\s|,;<>.]+(\.[^@\s|,;<>.]+)+")


def clean_email(text: str | None, field: str = "email") -> str | None:
    email = bounds.optional_text(text, field)
    if email and not (_EMAIL.fullmatch(email) and email.isprintable()):
        raise invalid(field, f"{email} is not an email address.")
    return email


def to_e164(program: Program, text: str) -> str | None:
    """A number with no country code is read as one of the program's country."""
    # A spreadsheet drops the plus sign of an international number.
    for spelling in (text, f"+{text}"):
        try:
            number = phonenumbers.parse(spelling, program.formats.locale.territory)
        except phonenumbers.NumberParseException:
            continue
        verdict = phonenumbers.is_possible_number_with_reason(number)
        if verdict == phonenumbers.ValidationResult.IS_POSSIBLE:
            return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)
    return None


def clean_phone(program: Program, text: str | None) -> str | None:
    if (typed := bounds.optional_text(text, "phone")) is None:
        return None
    if (phone := to_e164(program, typed)) is None:
        raise invalid("phone", f"{typed} is not a phone number. Write it like +1 416 555 0101.")
    return phone


def show_phone(phone: str) -> str:
    style = phonenumbers.PhoneNumberFormat.INTERNATIONAL
    return phonenumbers.format_number(phonenumbers.parse(phone), style)


def read_email_book(text: str) -> dict[str, str]:
    """From `key=address` pairs, a line each or joined with bars."""
    book = {}
    for pair in filter(None, map(str.strip, re.split(r"[|\n]", text))):
        key, equals, address = (part.strip() for part in pair.partition("="))
        if not (key and equals and address):
            raise invalid("email_book", f"Write each entry as key=address; {pair} is not.")
        if key in book:
            raise invalid("email_book", f"The key {key} is used more than once.")
        book[bounds.required_text(key, "email_book")] = clean_email(address, "email_book") or ""
    if len(book) > MAX_BOOK_ENTRIES:
        raise invalid("email_book", f"The address book holds at most {MAX_BOOK_ENTRIES} entries.")
    return book


def write_email_book(book: Mapping[str, str], separator: str = "|") -> str:
    return separator.join(f"{key}={address}" for key, address in book.items())
