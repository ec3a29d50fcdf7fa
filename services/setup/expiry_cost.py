"""What a shorter expiry would take, said before it is saved."""

from services.base.progress import Steps
from services.ledger import expiry
from services.program.current import Program
from services.program.settings import Expiry


def is_shorter(before: Expiry, after: Expiry) -> bool:
    """Zero months is never."""
    return any(
        new and not 0 < old <= new
        for old, new in (
            (before.after_months, after.after_months),
            (before.inactive_months, after.inactive_months),
        )
    )


def warning(program: Program, wanted: Expiry) -> Steps[str]:
    due, write = (yield from expiry.preview(program, wanted)), program.formats
    return (
        f"With this setting, {write.points(due.points)} would expire now, from "
        f"{write.number(due.members)} {'member' if due.members == 1 else 'members'}. "
        "Expired points cannot be brought back."
    )
