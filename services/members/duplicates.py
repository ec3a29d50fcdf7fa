"""Accounts that may be one person's. Each way of being alike is a walk along one index."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from sqlalchemy import func, select, union_all

from models.audit import Action
from models.base import db
from models.members import AccountStatus, KeptApart, Member, SearchTerm
from services.base import audit
from services.base.actors import Actor
from services.base.database.statements import upsert
from services.base.database.transactions import transactional
from services.members import lookup, profiles
from services.members.profiles import Profile
from services.members.search_terms import fold, words_of
from services.program.current import Program

BY_PHONE, BY_NAME = "phone", "name"
PAGE = 25

_MOST_SUGGESTED, _MOST_CANDIDATES = 5, 50
_MOST_ALIKE = 4  # what more members than this share is a common name, or a shop's phone
_BATCH, _MOST_BATCHES = 200, 10
_IS_OPEN = Member.status != AccountStatus.CLOSED


class Pair(NamedTuple):
    older: Member
    newer: Member
    reasons: list[str]


def like(person: Member) -> list[tuple[Member, list[str]]]:
    """The likeliest first, each with why. The person need not be stored yet."""
    terms = [fold(text) for text in (person.name, person.email) if text]
    finders = [select(SearchTerm.member_id).filter_by(term=term) for term in terms]
    finders += [select(Member.id).filter_by(phone=person.phone)] if person.phone else []
    if not finders:
        return []
    ids = union_all(*(select(each.limit(_MOST_CANDIDATES).subquery()) for each in finders))
    found = db.session.scalars(select(Member).where(Member.id.in_(ids), _IS_OPEN)).all()
    apart = {key for pair in _kept_apart(found) if person.id in pair for key in pair}
    judged = [(e, reasons(person, e)) for e in found if e is not person and e.id not in apart]
    judged.sort(key=lambda each: (-len(each[1]), each[0].id))
    return [each for each in judged if each[1]][:_MOST_SUGGESTED]


def before_enrolling(
    program: Program, profile: Profile, card: str | None
) -> list[tuple[Member, list[str]]]:
    """Nobody if the email is taken, as enrolment refuses that outright."""
    person, holder = (
        Member(**profiles.clean(program, profile)),
        card and lookup.by_card(card, "card"),
    )
    alike = [each for each in like(person) if each[0] is not holder]
    is_taken = person.email_key and any(each.email_key == person.email_key for each, _ in alike)
    return [] if is_taken else alike


def reasons(one: Member, other: Member) -> list[str]:
    shared = {
        "same name": (_name(one), _name(other)),
        "same phone": (one.phone, other.phone),
        "similar email": (_mailbox(one), _mailbox(other)),
    }
    return [reason for reason, (own, theirs) in shared.items() if own and own == theirs]


def page(way: str, after: str) -> tuple[list[Pair], str | None]:
    """The pairs, and where the next page starts. It may stop short, so that it stays quick."""
    pairs: list[Pair] = []
    for _ in range(_MOST_BATCHES):
        groups = _groups(way, after)
        apart = _kept_apart([each for group in groups.values() for each in group])
        for after, group in groups.items():
            found = _pairs(way, after, group)
            pairs += [each for each in found if (each.older.id, each.newer.id) not in apart]
            if len(pairs) >= PAGE:
                return pairs, after
        if len(groups) < _BATCH:
            return pairs, None
    return pairs, after


@transactional
def keep_apart(one: Member, other: Member, actor: Actor) -> None:
    """They are two people, so stop suggesting them."""
    older, newer = sorted((one, other), key=lambda each: each.id)
    insert = upsert(db.engine.dialect, KeptApart).values(member_id=older.id, other_id=newer.id)
    db.session.execute(insert.on_conflict_do_nothing())
    subject = f"Card {older.loyalty_id} and card {newer.loyalty_id} are different people"
    audit.record(actor, Action.MEMBER_KEPT_APART, subject, member_id=older.id)


def _groups(way: str, after: str) -> dict[str, list[Member]]:
    """The next phones, or folded names and emails, that a few members share, in order."""
    key: Any = Member.phone if way == BY_PHONE else SearchTerm.term
    start = after if way == BY_PHONE else max(after, "`")  # numbers sort before the letters
    shared = select(key).where(key > start).group_by(key).order_by(key)
    shared = shared.having(func.count().between(2, _MOST_ALIKE)).limit(_BATCH)
    groups: dict[str, list[Member]] = {each: [] for each in db.session.scalars(shared)}
    query = select(key, Member).where(key.in_(groups), _IS_OPEN).order_by(Member.id)
    if way != BY_PHONE:
        query = query.join_from(SearchTerm, Member)
    for value, member in db.session.execute(query):
        groups[value].append(member)
    return groups


def _pairs(way: str, key: str, group: Sequence[Member]) -> Iterator[Pair]:
    for older, newer in combinations(group, 2):
        if way == BY_PHONE:  # a family may share one
            initials = {fold(each.first_name or "")[:1] for each in (older, newer)}
            is_likely = len(initials - {""}) < 2
        elif _name(older) and _name(older) == _name(newer):  # it has a term for each of its words
            is_likely = key == fold(older.name)
        else:
            is_likely = {fold(each.email or "") for each in (older, newer)} == {key}
        if is_likely and (why := reasons(older, newer)):
            yield Pair(older, newer, why)


def _kept_apart(members: Sequence[Member]) -> set[tuple[int, int]]:
    query = select(KeptApart.member_id, KeptApart.other_id)
    rows = db.session.execute(query.where(KeptApart.member_id.in_([e.id for e in members])))
    return {(older, newer) for older, newer in rows}


def _name(member: Member) -> list[str] | None:
    """In any order. A first name alone says too little."""
    words = sorted(words_of(member.name))
    return words if len(words) > 1 else None


def _mailbox(member: Member) -> str:
    """Without its domain, its punctuation, or a tag after a plus sign."""
    return fold((member.email or "").partition("@")[0].partition("+")[0])
