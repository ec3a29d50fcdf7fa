"""Tables and constraints. Importing any of them registers them all."""

from models import (
    audit,
    books,
    desk,
    events,
    imports,
    ledger,
    members,
    operations,
    partners,
    program,
    purchases,
    staff,
    vouchers,
)

__all__ = [
    "audit",
    "books",
    "desk",
    "events",
    "imports",
    "ledger",
    "members",
    "operations",
    "partners",
    "program",
    "purchases",
    "staff",
    "vouchers",
]
