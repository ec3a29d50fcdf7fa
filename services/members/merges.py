"""Making two accounts one. Staff reach it through `services.desk.merging`, under their limits.

The ledger's history stays under the merged account's id. Whatever can still change moves.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from sqlalchemy import literal, select, update

from models.audit import Action
from models.base import db
from models.events import EventType
from models.imports import Correction, UndoneCredit
from models.ledger import Hold, Reminder, Reservation, TransactionType
from models.members import NO_TIER, AccountStatus, Card, Member
from models.partners import MemberSession
from models.purchases import Award, Purchase
from models.vouchers import Voucher
from services.base import clock, days
from services.base.actors import Actor
from services.base.database.statements import upsert
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.events import activity
from services.events.outbox import Outbox
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.merged import Former
from services.members import contact, households, lookup, search_terms, tier_changes
from services.members.profiles import Profile
from services.program.current import Program, current_program

_MOVING: tuple[Any, ...] = (
    *(Card, MemberSession, Reservation, Voucher),
    *(Purchase, Award, UndoneCredit, Correction),
)
_PREFERENCE = tuple(each.name for each in Member.__table__.columns if "preference_" in each.name)
# Each group is taken whole, if the survivor lacks its first.
_TAKEN_IF_LACKING = (
    *(("first_name",), ("last_name",), ("phone",), ("email", "email_key"), ("external_id",)),
    ("preference_threshold", *_PREFERENCE),
)
_UNIQUE = ("email", "email_key", "external_id")
_ACTIVITY = ("last_activity_at", "active_on", "active_noted_on", "lapsed_on")


@dataclass(frozen=True)
class Plan:
    """What a merge does, before any of it is written."""

    journal: Journal
    transaction_id: str | None  # none if the merged account never had points
    former: Former
    survivor: Account  # as it will stand
    profile: Mapping[str, Any]  # the survivor's columns that change


def check(member: Member, into: Member) -> None:
    if member is into:
        raise Refusal(Reason.INVALID, "These are the same account.", "other")
    for each in (member, into):
        if each.status == AccountStatus.CLOSED:
            why = f"The account of card {each.loyalty_id} is closed, and cannot be merged."
            raise Refusal(Reason.ACCOUNT_NOT_ACTIVE, why, "other")
    if len({member.household_id, into.household_id} - {None}) > 1:
        why = "They are in two different households. Take one out of its household first."
        raise Refusal(Reason.INVALID, why, "other")


def plan(program: Program, member: Member, into: Member, actor: Actor, *, locked: bool) -> Plan:
    check(member, into)
    touched = (accounts.lock_all if locked else accounts.read_all)({member.id, into.id})
    leaving, survivor, journal = touched[member.id], touched[into.id], Journal(program, actor)
    profile = _what_it_lacks(member, into, days.of(journal.now, program.zone))
    # The entry is in the tier that the survivor had, as the change of tier is noted after it.
    survivor.current_tier = survivor.current_tier or survivor.tier
    for name in profile.keys() & {each.name for each in fields(Account)}:
        setattr(survivor, name, profile[name])
    posting, was_owing = journal.begin(TransactionType.MERGE, leaving), survivor.owed
    former = posting.absorb(leaving, survivor)
    if was_owing:
        posting.repay_debts()
    journal.vouchers.buy_automatic()
    return Plan(journal, posting.id if former.lot_count else None, former, survivor, profile)


@transactional
def merge(member_id: int, into_id: int, actor: Actor, reason: str | None = None) -> Plan | None:
    """With no check of limits. Returns None if the two are one already."""
    households.lock(member_id, into_id)
    member, into, program = lookup.by_id(member_id), lookup.by_id(into_id), current_program()
    if member is into:
        return None
    made, points = plan(program, member, into, actor, locked=True), member.balance
    made.journal.write()
    db.session.expire_all()
    _move_holds(made.former)
    _move_records(member, into)
    households.pass_place(member, into, actor)
    before = _audited(into)
    _leave_pointer(member, into, made)
    for name, value in made.profile.items():
        setattr(into, name, value)
    for name in (*_ACTIVITY, "preference_armed"):  # the journal stores them only beside an entry
        setattr(into, name, getattr(made.survivor, name))
    into.has_merged, into.current_tier = True, into.current_tier or before["tier"]
    search_terms.index(into)
    tier_changes.review([into.id])

    activity.record_change(
        into.id,
        actor,
        Action.MEMBER_MERGED,
        f"Card {member.loyalty_id} merged into card {into.loyalty_id}, "
        f"with {program.formats.points(points)}",
        reason=reason,
        before=before,
        after=_audited(into) | {"merged_account_id": member.account_id},
    )
    outbox = Outbox(program, clock.now())
    merged = {"mergedAccountId": member.account_id, "mergedLoyaltyId": member.loyalty_id}
    outbox.add(EventType.MEMBER_MERGED, into, **merged)
    outbox.write()
    return made


def _what_it_lacks(member: Member, into: Member, today: str) -> dict[str, Any]:
    def has_a_grant(each: Member) -> bool:
        return each.tier != NO_TIER and today <= (each.tier_until or today)

    names = [name for group in _TAKEN_IF_LACKING if not getattr(into, group[0]) for name in group]
    names += ["tier", "tier_until"] if has_a_grant(member) and not has_a_grant(into) else []
    names += ["fraud_block"] if member.fraud_block else []
    # Or whoever registered its card would get the other's account.
    names += ["status"] if into.status == AccountStatus.UNREGISTERED else []
    taken = {name: getattr(member, name) for name in names}
    more = [each for each in member.email_book.items() if each[0] not in into.email_book]
    if more := more[: contact.MAX_BOOK_ENTRIES - len(into.email_book)]:
        taken |= {"email_book": into.email_book | dict(more), "email_book_by_hand": True}
    return {name: value for name, value in taken.items() if value != getattr(into, name)}


def _move_holds(former: Former) -> None:
    """Those that have ended stay, with the entries that they became."""
    theirs = select(Hold).filter_by(member_id=former.id).where(Hold.held_until.is_not(None))
    for hold in db.session.scalars(theirs).all():
        lots = [[former.successor(lot_id), points] for lot_id, points in hold.lots or ()]
        if own := db.session.get(Hold, (hold.reservation_id, former.into_id)):
            own.points += hold.points
            own.value_minor += hold.value_minor
            own.lots = [*(own.lots or ()), *lots]
            db.session.delete(hold)
        else:
            hold.member_id, hold.lots = former.into_id, lots


def _move_records(member: Member, into: Member) -> None:
    for model in _MOVING:
        moving = update(model).filter_by(member_id=member.id).values(member_id=into.id)
        db.session.execute(moving.execution_options(synchronize_session=False))
    told = select(literal(into.id), Reminder.last_day).filter_by(member_id=member.id)
    remember = upsert(db.engine.dialect, Reminder).from_select(["member_id", "last_day"], told)
    db.session.execute(remember.on_conflict_do_nothing())
    db.session.expire_all()


def _leave_pointer(member: Member, into: Member, made: Plan) -> None:
    """It keeps the identifiers that the survivor did not take, so that they still find someone."""
    former = made.former
    db.session.execute(
        update(Member)
        .filter_by(merged_into_id=member.id)
        .values(
            merged_into_id=former.into_id,
            merged_lots_after=Member.merged_lots_after + former.lots_after,
        )
    )
    member.merged_into_id, member.merged_lots_after = former.into_id, former.lots_after
    member.status, member.has_merged, member.tier_review_on = AccountStatus.CLOSED, False, None
    for name in made.profile.keys() & _UNIQUE:
        setattr(member, name, None)
    if member.phone == made.profile.get("phone", into.phone):  # it is no duplicate any more
        member.phone = None
    for name in _PREFERENCE:
        setattr(member, name, False if name == "preference_armed" else None)
    search_terms.store({}, replacing=[member.id])
    db.session.flush()  # before the survivor takes what must be unique


def _audited(member: Member) -> dict[str, Any]:
    return asdict(Profile.of(member)) | {"status": member.status, "fraud_block": member.fraud_block}
