"""How long to wait after a receiver's answer."""

import random
from datetime import UTC
from email.utils import parsedate_to_datetime

from services.base import calendar
from services.base.clock import HOUR, MINUTE, SECOND
from services.events.receiver import Answer

SCHEDULE = (5 * SECOND, 5 * MINUTE, 30 * MINUTE, *(n * HOUR for n in (2, 5, 10, 14, 20, 24)))
_JITTER = 0.2
_LONGEST_ASKED = 24 * HOUR
_REST = 5 * SECOND
_UNDER_LOAD = (429, 502, 504)
_ABOUT_THE_RECEIVER = (*_UNDER_LOAD, 503)


def wait_for_retry(failures: int, answer: Answer, now: int) -> int | None:
    """None once the retries have run out."""
    if failures > len(SCHEDULE):
        return None
    planned = round(SCHEDULE[failures - 1] * random.uniform(1, 1 + _JITTER))
    return max(planned, _asked_for(answer.retry_after, now))


def wait_for_any_event(answer: Answer, now: int) -> int:
    asked = _asked_for(answer.retry_after, now) if answer.status in _ABOUT_THE_RECEIVER else 0
    return asked or (_REST if answer.status in _UNDER_LOAD else 0)


def _asked_for(retry_after: str, now: int) -> int:
    """Seconds or a date, as in RFC 9110, section 10.2.3. Anything else asks for nothing."""
    text = retry_after.strip()
    if text.isascii() and text.isdigit():
        return int(min(float(text) * SECOND, _LONGEST_ASKED))  # `int` refuses a very long number
    try:
        moment = parsedate_to_datetime(text)
        until = calendar.to_instant(moment.replace(tzinfo=moment.tzinfo or UTC))
    except (ValueError, OverflowError):
        return 0
    return min(max(until - now, 0), _LONGEST_ASKED)
