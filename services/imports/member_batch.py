"""What the database holds about one batch of listed members, and the writes that follow."""

import json
from collections import defaultdict
from typing import Any

from sqlalchemy import Text, bindparam, cast, insert, null, select, update

from models.audit import Action
from models.ledger import TransactionType
from models.members import NO_TIER, AccountStatus, Card, CardStatus, Household, Member
from services.base import clock, tokens
from services.base.actors import Actor
from services.base.database.statements import Statement, among, insert_row
from services.base.formats import in_words
from services.events import activity
from services.ledger import accounts
from services.ledger.journal import Journal
from services.members import search
from services.program.current import Program

Columns = dict[str, Any]

_DEFAULTS: Columns = dict.fromkeys(
    ("first_name", "last_name", "email", "email_key", "phone", "external_id", "household_role")
) | {
    "status": AccountStatus.ACTIVE.value,
    "tier": NO_TIER,
    "fraud_block": False,
    "can_redeem": False,
}
_WRITTEN = [*_DEFAULTS, "email_book", "household_id"]
_READ = [*_DEFAULTS, "id", "account_id", "loyalty_id", "erased_at"]
_ALSO_READ = {
    "email_book": cast(Member.email_book, Text),
    "household": Household.name,
    "card": Card.loyalty_id,
    "card_status": Card.status,
}
_COLUMNS = [*(getattr(Member, name) for name in _READ), *_ALSO_READ.values()]
_MEMBERS = select(*_COLUMNS).join_from(Card, Member)
_BY_CARD = Statement(
    lambda sql: _MEMBERS.outerjoin(Household).where(among(sql, Card.loyalty_id, "values"))
)
_BY_HOUSEHOLD = Statement(
    # An inner join, or SQLite would read every card to find these.
    lambda sql: _MEMBERS.join(Household).where(among(sql, Household.name, "values"))
)


def _finder(key: Any, value: Any) -> Statement:
    return Statement(lambda sql: select(key, value).where(among(sql, key, "values")))


_OWNERS = {
    name: _finder(getattr(Member, name), Member.loyalty_id)
    for name in ("email_key", "external_id", "account_id")
}
_HOUSEHOLD_IDS = _finder(Household.name, Household.id)
_MEMBER_IDS = _finder(Member.account_id, Member.id)
_CARDS = _finder(Card.member_id, Card.loyalty_id)
_INSERT_HOUSEHOLD = Statement(insert_row(Household))
_INSERT_CARD = Statement(insert_row(Card))
_NEW = [*_WRITTEN, "account_id", "loyalty_id", "created_at"]
_INSERT_MEMBER = Statement(
    insert(Member)
    .values({name: bindparam(name) for name in _NEW})
    .values(balance=0, entry_count=0, preference_armed=False)
    .inline()
)
_THIS_MEMBER = update(Member).where(Member.id == bindparam("member_id"))
_STEP_DOWN = Statement(_THIS_MEMBER.values(household_role=null()))
_UPDATE_MEMBER = Statement(_THIS_MEMBER.values({name: bindparam(name) for name in _WRITTEN}))
_UPDATE_CARD = Statement(
    update(Card).where(Card.loyalty_id == bindparam("card")).values(status=bindparam("card_status"))
)


class MemberBatch:
    def __init__(self, rows: list[Columns], *, locked: bool) -> None:
        def all_of(column: str) -> list[str]:
            return list({row[column] for row in rows if column in row})

        def read() -> tuple[list[Columns], list[Columns]]:
            listed = _BY_CARD.rows(values=all_of("loyalty_id"))
            related = _BY_HOUSEHOLD.rows(values=all_of("household"))
            return list(map(_as_columns, listed)), list(map(_as_columns, related))

        listed, related = read()
        if locked and (listed or related):
            accounts.lock_all({member["id"] for member in listed + related})
            listed, related = read()
        self.by_card = {member["card"]: member for member in listed}
        self.households: dict[str, list[Columns]] = defaultdict(list)
        for member in related:
            self.households[member["household"]].append(member)
        self.owners = {
            f"{column} {value}": owner
            for column, statement in _OWNERS.items()
            for value, owner in statement.rows(values=all_of(column))
        }
        self._created: list[tuple[Columns, int]] = []
        self._updated: list[tuple[Columns, Columns]] = []

    @staticmethod
    def blank_member() -> Columns:
        return _DEFAULTS | {
            "account_id": None,
            "email_book": {},
            "household": None,
            "card_status": CardStatus.ACTIVE.value,
        }

    def create(self, member: Columns, opening_balance: int) -> None:
        account_id = member["account_id"] or tokens.new_id()
        self._created.append((member | {"account_id": account_id}, opening_balance))

    def update(self, stored: Columns, wanted: Columns) -> None:
        self._updated.append((stored, wanted))

    def write(self, program: Program, actor: Actor) -> None:
        members = [new for new, _ in self._created] + [wanted for _, wanted in self._updated]
        names = list(dict.fromkeys(filter(None, (member["household"] for member in members))))
        known = _HOUSEHOLD_IDS.mapping(values=names)
        _INSERT_HOUSEHOLD.run_each([{"name": name} for name in names if name not in known])
        household_ids = _HOUSEHOLD_IDS.mapping(values=names)

        def as_row(member: Columns) -> Columns:
            return member | {
                "household_id": household_ids.get(member["household"]),
                "email_book": json.dumps(member["email_book"]),
                "created_at": clock.now(),
                "member_id": member.get("id"),
            }

        # Updates go first, as they may free an email or a primary's place.
        changed = [as_row(wanted) for _, wanted in self._updated]
        _STEP_DOWN.run_each([row for row in changed if row["household_role"]])
        _UPDATE_MEMBER.run_each(changed)
        _UPDATE_CARD.run_each(changed)
        _INSERT_MEMBER.run_each([as_row(new) for new, _ in self._created])
        self._open_accounts(program, actor)
        self._index(members)
        for stored, wanted in self._updated:
            names = [
                name for name in wanted if wanted[name] != stored[name] and name != "email_key"
            ]
            title = f"Updated from a list: {in_words(', '.join(names))}"
            activity.record_change(
                stored["id"], actor, Action.MEMBER_EDITED, title, before=stored, after=wanted
            )

    def _open_accounts(self, program: Program, actor: Actor) -> None:
        ids = _MEMBER_IDS.mapping(values=[new["account_id"] for new, _ in self._created])
        cards = []
        for new, _ in self._created:
            new["id"] = ids[new["account_id"]]
            card = {"loyalty_id": new["loyalty_id"], "status": new["card_status"]}
            cards.append(card | {"member_id": new["id"], "issued_at": clock.now()})
        _INSERT_CARD.run_each(cards)
        balances = {new["id"]: points for new, points in self._created if points}
        opened, journal = accounts.lock_all(balances), Journal(program, actor)
        for member_id, points in balances.items():
            account = opened[member_id]
            journal.begin(TransactionType.OPENING_BALANCE, account).credit(account, points)
        journal.write()

    def _index(self, members: list[Columns]) -> None:
        updated = [stored["id"] for stored, _ in self._updated]
        cards = {member["id"]: [member["loyalty_id"]] for member in members}
        for member_id, card in _CARDS.rows(values=updated):
            cards[member_id].append(card)
        terms = {
            member["id"]: search.terms_for(
                f"{member['first_name'] or ''} {member['last_name'] or ''}",
                member["phone"],
                [member["email"], member["external_id"], *cards[member["id"]]],
            )
            for member in members
        }
        search.store(terms, replacing=updated)


def _as_columns(row: tuple[Any, ...]) -> Columns:
    member = dict(zip([*_READ, *_ALSO_READ], row, strict=True))
    return member | {
        "email_book": json.loads(member["email_book"]),
        "fraud_block": bool(member["fraud_block"]),
        "can_redeem": bool(member["can_redeem"]),
    }
