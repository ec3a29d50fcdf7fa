"""What the database holds about one batch of listed members, and the writes that follow."""

import json
import secrets
from collections import defaultdict
from typing import Any

from sqlalchemy import Text, bindparam, cast, insert, null, select, update

from models.audit import Action
from models.members import NO_TIER, AccountStatus, Card, CardStatus, Household, Member
from services.base import clock, tokens
from services.base.actors import Actor
from services.base.database.statements import Statement, among, insert_row
from services.base.formats import in_words
from services.events import activity
from services.imports import finding
from services.ledger import accounts
from services.members import card_numbers, search_terms

Columns = dict[str, Any]

# What staff may have set by hand, by the column that says so.
BY_HAND = {
    "household_by_hand": ("household",),
    "privilege_by_hand": ("household_role", "can_redeem"),
    "email_book_by_hand": ("email_book",),
}
_SWITCHES = ("fraud_block", "can_redeem", *BY_HAND)
_DEFAULTS: Columns = {
    **dict.fromkeys(("first_name", "last_name", "email", "email_key", "phone", "external_id")),
    **dict.fromkeys(("household_role", "tier_until", "current_tier", "tier_review_on")),
    **dict.fromkeys(_SWITCHES, False),
    "status": AccountStatus.ACTIVE.value,
    "tier": NO_TIER,
}
_UNSHOWN = ("email_key", "current_tier", "tier_review_on", *BY_HAND)
_WRITTEN = [*_DEFAULTS, "email_book", "household_id"]
_READ = [
    *_DEFAULTS,
    "id",
    "account_id",
    "loyalty_id",
    "erased_at",
    "balance",
    "entry_count",
    "has_merged",
]
_KNOWN_BY = ("account_id", "loyalty_id", "external_id", "email_key", "phone")  # the surest first
_ALSO_READ = {
    "email_book": cast(Member.email_book, Text),
    "household": Household.name,
    "card": Card.loyalty_id,
    "card_status": Card.status,
}
_COLUMNS = [*(getattr(Member, name) for name in _READ), *_ALSO_READ.values()]
_MEMBERS = select(*_COLUMNS).join_from(Card, Member)
_BY_ID = Statement(
    lambda sql: _MEMBERS.outerjoin(Household).where(among(sql, Card.member_id, "values"))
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
_MERGED = Statement(
    lambda sql: select(
        Member.merged_into_id, Member.id, *(getattr(Member, name) for name in _KNOWN_BY)
    ).where(among(sql, Member.merged_into_id, "values"))
)
_HOUSEHOLD_IDS = _finder(Household.name, Household.id)
_MEMBER_IDS = _finder(Member.account_id, Member.id)
_CARDS = _finder(Card.member_id, Card.loyalty_id)
_INSERT_HOUSEHOLD = Statement(insert_row(Household))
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
_MERGED_AWAY = update(Member).where(Member.merged_into_id == bindparam("member_id"))
_TAKE_FROM_MERGED = [
    Statement(
        _MERGED_AWAY.where(getattr(Member, names[0]) == bindparam(f"own_{names[0]}")).values(
            dict.fromkeys(names, null())
        )
    )
    for names in (("email_key", "email"), ("external_id",), ("phone",))
]
_UPDATE_CARD = Statement(
    update(Card).where(Card.loyalty_id == bindparam("card")).values(status=bindparam("card_status"))
)


class MemberBatch:
    def __init__(self, rows: list[Columns], *, locked: bool) -> None:
        def all_of(column: str) -> list[str]:
            return list({row[column] for row in rows if column in row})

        self.found = finding.find_all(all_of("identity"))
        ids = [member_id for each in self.found.members.values() for member_id in each]
        # These rows change a household without having to name it.
        moving = (r for r in rows if r.get("can_redeem") or r.get("status") == AccountStatus.CLOSED)
        moving_ids = {n for row in moving for n in self.found.members.get(row["identity"], ())}

        def read() -> tuple[list[Columns], list[Columns]]:
            listed = list(map(_as_columns, _BY_ID.rows(values=ids) if ids else []))
            unnamed = [each["household"] for each in listed if each["id"] in moving_ids]
            names = [*all_of("household"), *filter(None, unnamed)]
            return listed, list(map(_as_columns, _BY_HOUSEHOLD.rows(values=names)))

        listed, related = read()
        if locked and (listed or related):
            accounts.lock_all({member["id"] for member in listed + related})
            listed, related = read()
        self._by_card = {member["card"]: member for member in listed}
        self.by_id = {each["id"]: each for each in listed if each["card"] == each["loyalty_id"]}
        self._merged: dict[int, list[Columns]] = defaultdict(list)
        if survivors := [key for key, each in self.by_id.items() if each["has_merged"]]:
            for into_id, *identifiers in _MERGED.rows(values=survivors):
                self._merged[into_id].append(
                    dict(zip(("id", *_KNOWN_BY), identifiers, strict=True))
                )
        self.households: dict[str, list[Columns]] = defaultdict(list)
        for member in (each for each in related if each["card"] == each["loyalty_id"]):
            self.households[member["household"]].append(member)
        self.owners = {
            f"{column} {value}": owner
            for column, statement in _OWNERS.items()
            for value, owner in statement.rows(values=all_of(column))
        }
        new = [row for row in rows if row["identity"] not in self.found.members]
        self._erased = finding.erased_among(each for row in new for each in _own_identifiers(row))
        self._new_cards = _unused_numbers(sum("loyalty_id" not in row for row in new))
        self._created: list[Columns] = []
        self._updated: list[tuple[Columns, Columns]] = []
        self._marked: list[tuple[Columns, Columns]] = []

    def stored(self, values: Columns) -> Columns | None:
        """The member that a row names, with the card that it names them by."""
        if (member_id := self.found.get(values["identity"])) is None:
            if not self._erased.isdisjoint(_own_identifiers(values) if self._erased else ()):
                raise finding.was_erased()
            return None
        card = self.found.cards.get(values["identity"])
        member = self._by_card[card] if card else self.by_id[member_id]
        if member["erased_at"]:
            raise finding.was_erased()
        return member

    def merged_account_in(self, values: Columns, stored: Columns) -> int | None:
        """Its id, by the first of the row's identifiers that tells it from its survivor."""
        formers = self._merged.get(stored["id"], ())
        given = values | {"loyalty_id": stored["card"]} if "loyalty_id" in values else values
        for name in (each for each in _KNOWN_BY if formers and each in given):
            if ids := [each["id"] for each in formers if each[name] == given[name]]:
                return int(min(ids))
            if given[name] == stored[name] and any(each[name] for each in formers):
                break
        return None

    def was_merged_into(self, card: str, stored: Columns) -> bool:
        return any(each["loyalty_id"] == card for each in self._merged.get(stored["id"], ()))

    def blank_member(self, card: str | None) -> Columns:
        return _DEFAULTS | {
            "loyalty_id": card or self._new_cards.pop(),
            "account_id": None,
            "email_book": {},
            "household": None,
            "card_status": CardStatus.ACTIVE.value,
        }

    def create(self, member: Columns) -> None:
        """Writing the batch gives it its `id`."""
        member["account_id"] = member["account_id"] or tokens.new_id()
        self._created.append(member)

    def update(self, stored: Columns, wanted: Columns) -> None:
        self._updated.append((stored, wanted))

    def mark_card(self, stored: Columns, status: object) -> None:
        """It leaves the member's own columns to whichever row is about them."""
        self._marked.append((stored, stored | {"card_status": status}))

    def write(self, actor: Actor) -> None:
        members = self._created + [wanted for _, wanted in self._updated]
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
        survivors = [
            {"member_id": row["id"]} | {f"own_{name}": row[name] for name in _KNOWN_BY}
            for row in changed
            if row["has_merged"]
        ]
        for statement in _TAKE_FROM_MERGED if survivors else ():
            statement.run_each(survivors)
        _UPDATE_MEMBER.run_each(changed)
        _UPDATE_CARD.run_each(changed + [wanted for _, wanted in self._marked])
        _INSERT_MEMBER.run_each([as_row(new) for new in self._created])
        self._issue_cards()
        self._index(members)
        for stored, wanted in self._updated + self._marked:
            if names := [n for n in wanted if wanted[n] != stored[n] and n not in _UNSHOWN]:
                title = f"Updated from a list: {in_words(', '.join(names))}"
                before, after = ({name: each[name] for name in names} for each in (stored, wanted))
                activity.record_change(
                    stored["id"], actor, Action.MEMBER_EDITED, title, before=before, after=after
                )

    def _issue_cards(self) -> None:
        ids = _MEMBER_IDS.mapping(values=[new["account_id"] for new in self._created])
        cards = []
        for new in self._created:
            new["id"] = ids[new["account_id"]]
            card = {"loyalty_id": new["loyalty_id"], "status": new["card_status"]}
            cards.append(card | {"member_id": new["id"], "issued_at": clock.now()})
        card_numbers.store(cards)

    def _index(self, members: list[Columns]) -> None:
        updated = [stored["id"] for stored, _ in self._updated]
        cards = {member["id"]: [member["loyalty_id"]] for member in members}
        for member_id, card in _CARDS.rows(values=updated):
            cards[member_id].append(card)
        terms = {
            member["id"]: search_terms.terms_for(
                f"{member['first_name'] or ''} {member['last_name'] or ''}",
                member["phone"],
                [member["email"], member["external_id"]],
                cards[member["id"]],
            )
            for member in members
        }
        search_terms.store(terms, replacing=updated)


def _own_identifiers(values: Columns) -> list[str]:
    """Those that nobody else can have. A family may share a phone."""
    return [finding.identity_of({n: values[n]}) for n in ("external_id", "email") if n in values]


def _unused_numbers(count: int) -> list[str]:
    """Like those of `cards.unused_number`, with one query for them all."""
    numbers: set[str] = set()
    while len(numbers) < count:
        drawn = {str(60_000_000_000 + secrets.randbelow(10**10)) for _ in range(count)}
        numbers |= drawn - card_numbers.find_all(drawn).keys()
    return list(numbers)


def _as_columns(row: tuple[Any, ...]) -> Columns:
    member = dict(zip([*_READ, *_ALSO_READ], row, strict=True))
    switches = {name: bool(member[name]) for name in _SWITCHES}
    return member | switches | {"email_book": json.loads(member["email_book"])}
