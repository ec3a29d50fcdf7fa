"""How early or late a purchase or a reward may say that it occurred."""

from services.base import clock
from services.base.refusals import invalid
from services.ledger.journal import Journal
from services.program.settings import milliseconds

_MOST_AHEAD = 5 * clock.MINUTE


def require_timely(journal: Journal, occurred_at: int, what: str) -> None:
    """Only a partner can be too late: staff and lists enter history."""
    program = journal.program
    if occurred_at > journal.now + _MOST_AHEAD:
        raise invalid("occurred_at", f"The {what} is more than five minutes in the future.")
    late_within = milliseconds(program.settings.earning.late_within)
    if journal.actor.partner_id is not None and journal.now - occurred_at > late_within:
        why = f"The {what} is older than {program.formats.duration(late_within)}."
        raise invalid("occurred_at", why)
