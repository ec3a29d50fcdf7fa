"""Tables and constraints. Importing any of them registers them all."""

from models import audit, events, imports, ledger, members, operations, partners, program, staff

__all__ = [
    "audit",
    "events",
    "imports",
    "ledger",
    "members",
    "operations",
    "partners",
    "program",
    "staff",
]
