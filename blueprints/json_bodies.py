"""Reading and writing JSON, within the limits, with decimals in place of floats."""

import codecs
import re
from decimal import Decimal, InvalidOperation
from typing import Any

import msgspec
from flask import Response, abort, request

from services.base import bounds
from services.base.refusals import Reason, Refusal, invalid

_DECODER = msgspec.json.Decoder(float_hook=Decimal)
_DIGITS = re.compile(r"-?[0-9]{1,40}")
_DECIMAL = re.compile(r"-?[0-9]{1,40}(\.[0-9]{1,40})?")
_LONE_SURROGATE = re.compile(rb"\\ud[89ab]..(?!\\ud[c-f])", re.IGNORECASE)
_TOO_DEEP = f"The JSON is nested more than {bounds.MAX_JSON_DEPTH} levels deep."

encode = msgspec.json.Encoder(decimal_format="number").encode
encode_sorted = msgspec.json.Encoder(order="sorted").encode


def answer(content: object, status: int = 200) -> Response:
    body = content if isinstance(content, bytes) else encode(content)
    return Response(body, status, content_type="application/json")


def read(most_bytes: int = bounds.MAX_JSON_BYTES) -> dict[str, Any]:
    """The request's object. No body counts as an empty one."""
    request.max_content_length = most_bytes + 1  # a chunked body is cut off, not refused
    if len(raw := request.get_data(cache=False)) > most_bytes:
        abort(413)
    try:
        body = _DECODER.decode(raw.removeprefix(codecs.BOM_UTF8).strip() or b"{}")
    except (msgspec.ValidationError, InvalidOperation):
        raise _bad("The body has a number that is out of range.") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        cause = "it has a lone surrogate" if _LONE_SURROGATE.search(raw) else error
        raise _bad(f"The body is not valid JSON in UTF-8: {cause}.") from None
    except RecursionError:
        raise _bad(_TOO_DEEP) from None
    if not isinstance(body, dict):
        raise _bad("The body must be a JSON object.")
    if b"\\u0000" in raw or raw.count(b"{") + raw.count(b"[") > bounds.MAX_JSON_DEPTH:
        _inspect(body, (), 1)
    return body


def whole_number(value: object) -> int | None:
    """A JSON number with no fraction, or a string of digits. Anything else is None."""
    if type(value) is int:
        return value
    if isinstance(value, str):
        return int(value) if _DIGITS.fullmatch(value) else None
    if isinstance(value, Decimal) and -40 < value.adjusted() < 40 and value == int(value):
        return int(value)
    return None


def decimal_number(value: object) -> Decimal | None:
    """A JSON number, or a string that spells one plainly. Anything else is None."""
    if isinstance(value, str):
        return Decimal(value) if _DECIMAL.fullmatch(value) else None
    if type(value) is int or (isinstance(value, Decimal) and -40 < value.adjusted() < 40):
        return Decimal(value)
    return None


def _inspect(value: object, path: tuple[str, ...], depth: int) -> None:
    if isinstance(value, str) and "\0" in value:
        raise invalid(name := ".".join(path), f"{name} has a NUL byte.")
    if isinstance(value, dict | list) and depth > bounds.MAX_JSON_DEPTH:
        raise _bad(_TOO_DEEP)
    if isinstance(value, dict):
        for key, item in value.items():
            if "\0" in key:
                raise _bad(f"A key in {'.'.join(path) or 'the body'} has a NUL byte.")
            _inspect(item, (*path, key[: bounds.MAX_IDENTIFIER]), depth + 1)
    elif isinstance(value, list):
        for position, item in enumerate(value):
            _inspect(item, (*path, str(position)), depth + 1)


def _bad(sentence: str) -> Refusal:
    return Refusal(Reason.INVALID, sentence)
