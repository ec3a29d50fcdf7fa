"""Tables and constraints. Importing any of them registers them all."""

from models import (
    audit,
    desk,
    events,
    imports,
    ledger,
    members,
    operations,
    partners,
    program,
    staff,
)

__all__ = [
    "audit",
    "desk",
    "events",
    "imports",
    "ledger",
    "members",
    "operations",
    "partners",
    "program",
    "staff",
]
