"""Who is acting, and what each role may do."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from models.staff import Role, User


class Permission(Enum):
    READ = auto()
    SERVE_MEMBERS = auto()
    READ_REPORTS = auto()
    READ_AUDIT = auto()
    MANAGE = auto()
    ADMINISTER = auto()


_CSR = {Permission.READ, Permission.SERVE_MEMBERS}
_GRANTS: dict[str, set[Permission]] = {
    Role.AUDITOR: {Permission.READ, Permission.READ_REPORTS, Permission.READ_AUDIT},
    Role.CSR: _CSR,
    Role.MANAGER: _CSR | {Permission.READ_REPORTS, Permission.MANAGE},
    Role.ADMIN: set(Permission),
}


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    role: str | None = None
    user_id: int | None = None
    partner_id: int | None = None
    issuers: frozenset[str] = frozenset()
    redeemers: frozenset[str] = frozenset()

    @classmethod
    def of(cls, user: User) -> "Actor":
        return cls(user.username, user.role, user.id)

    @classmethod
    def of_partner(
        cls, partner_id: int, name: str, issuers: Iterable[str], redeemers: Iterable[str]
    ) -> "Actor":
        return cls(name, None, None, partner_id, frozenset(issuers), frozenset(redeemers))

    def can(self, permission: Permission) -> bool:
        return self.role is not None and permission in _GRANTS[self.role]

    def may_issue_as(self, issuer_id: str) -> bool:
        return self.partner_id is None or issuer_id in self.issuers

    def may_redeem_as(self, redeemer_id: str) -> bool:
        return self.partner_id is None or redeemer_id in self.redeemers

    def owns(self, partner_id: int | None) -> bool:
        """Staff reach every partner's work, and a partner only its own."""
        return self.partner_id in (None, partner_id)


# Whoever runs a command has the database already. Usernames have no spaces, so these are unique.
OPERATOR = Actor("command line", Role.ADMIN)
SYSTEM = Actor("Pointdesk server")
