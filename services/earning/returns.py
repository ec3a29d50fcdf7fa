"""Returning a purchase, or part of one. It is never refused for what has become of the points."""

from collections.abc import Mapping
from dataclasses import replace
from math import floor
from zoneinfo import ZoneInfo

import msgspec

from models.ledger import Transaction, TransactionType
from services.base import bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.earning import keeping, records, sales
from services.earning.baskets import Exact
from services.earning.keeping import Lines
from services.earning.records import Bought, Contents, Kept, Returned
from services.earning.register import Register
from services.earning.sales import Refund
from services.ledger import accounts, history, lots, merged, purses, voids, write_offs
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.postings import Posting
from services.program.current import Program


@transactional
def record(
    program: Program, member_id: int, transaction_id: str, refund: Refund, actor: Actor
) -> Returned:
    register, answer = _work_out(program, member_id, transaction_id, refund, actor, locked=True)
    if not answer.replayed:
        register.write()
    return answer


def preview(
    program: Program, member_id: int, transaction_id: str, refund: Refund, actor: Actor
) -> Returned:
    return _work_out(program, member_id, transaction_id, refund, actor, locked=False)[1]


def members_of(bought: Bought) -> set[int]:
    """Those whom its return needs locked."""
    paid_by = _redemption(bought)
    return voids.members_of(paid_by) if paid_by else {bought.member_id}


def first_answer(bought: Bought, refund: Refund) -> Returned | None:
    """A return is known by its purchase and its reference."""
    wanted = _contents(bought, refund)
    if (earlier := bought.returns.get(bounds.as_seen(refund.reference))) is None:
        return None
    if (earlier[0].quantities, earlier[0].minor) != (wanted.quantities, wanted.minor):
        why = f"The return {refund.reference} has already been recorded, with other contents."
        raise Refusal(Reason.DUPLICATE_REFERENCE, why, "reference")
    return msgspec.structs.replace(earlier[1], replayed=True)


def add(
    register: Register, touched: Mapping[int, Account], bought: Bought, refund: Refund
) -> Returned:
    program, account, sale = register.program, touched[bought.member_id], bought.sale
    contents, before, had = _contents(bought, refund), bought.kept_basket, bought.awards
    lines = _lines_left(before.lines, contents)
    rules = program.earning.versions(sale.open_versions)
    awards = keeping.kept_awards(
        replace(before, lines=lines), rules, had, sale.tier, ZoneInfo(sale.zone)
    )
    changes = {rule_id: awards.get(rule_id, 0) - had.get(rule_id, 0) for rule_id in had | awards}
    contents.changes = {rule_id: points for rule_id, points in changes.items() if points}

    paid_by, reference = _redemption(bought), sales.read_reference(refund.reference)
    paid_with = ("reservation_id", "redeemer_id", "redemption_id", "currency")
    posting = register.journal.begin(
        TransactionType.RETURN,
        account,
        occurred_at=refund.occurred_at,
        original_transaction_id=bought.transaction_id,
        business_unit=sale.business_unit,
        issuer_id=sale.issuer_id,
        rep=bought.rep,
        channel=refund.channel,
        reference=reference,
        import_id=refund.import_id,
        **{name: getattr(paid_by, name) for name in paid_with if paid_by},
    )
    accounts.ensure_standing(account, register.journal.now)
    shares = [keeping.share_returned(bought.basket.lines, each) for each in (before.lines, lines)]
    value = floor(sale.paid_minor * shares[1]) - floor(sale.paid_minor * shares[0])
    restored = _restore(posting, paid_by, touched, *shares) if paid_by else 0
    reversed_points, forgive = (
        -sum(changes.values()),
        program.settings.earning.shortfall == "FORGIVE",
    )
    part = posting.take_back(account, sale.lot_id, reversed_points, forgive=forgive)
    part.value_minor = -value if paid_by else None
    posting.repay_debts()
    write_offs.add_if_closed(register.journal, account, posting)

    register.keep_only(account, bought, Kept(records.to_stored(lines), awards), reference)
    register.journal.vouchers.buy_automatic()  # with points that came back
    standing = (account.owed, account.balance, account.available)
    answer = Returned(posting.id, reversed_points, restored, value, bought.currency, *standing)
    bought.returns[reference] = contents, answer
    return answer


def _work_out(
    program: Program,
    member_id: int,
    transaction_id: str,
    refund: Refund,
    actor: Actor,
    *,
    locked: bool,
) -> tuple[Register, Returned]:
    _require_one_form(refund)
    seen = _find(member_id, transaction_id, actor)
    touched = (accounts.lock_all if locked else accounts.read_all)(members_of(seen))
    register = Register(Journal(program, actor))
    bought = register.purchase(transaction_id) or seen  # read again, now that the lock is ours
    return register, first_answer(bought, refund) or add(register, touched, bought, refund)


def _find(member_id: int, transaction_id: str, actor: Actor) -> Bought:
    """A purchase from a list or the console is any partner's that has its issuer."""
    bought = next(iter(records.by_id([transaction_id])), None)
    if bought and bought.partner_id is None and actor.may_issue_as(bought.sale.issuer_id):
        owner = bought.member_id
    else:
        owner = history.find(transaction_id, actor).member_id
    if not merged.are_one(owner, member_id):
        why = "The transaction belongs to another member."
        raise Refusal(Reason.ANOTHER_MEMBERS_TRANSACTION, why)
    if bought is None:
        raise Refusal(Reason.NOT_VOIDABLE, "Only a purchase can be returned.")
    return bought


def _redemption(bought: Bought) -> Transaction | None:
    return history.by_id(bought.paid_by) if bought.paid_by else None


def _require_one_form(refund: Refund) -> None:
    if refund.items is not None and refund.amount is not None:
        raise invalid("amount", "A return has lines or an amount, not both.")
    if refund.amount is not None and refund.amount == 0:
        raise invalid("amount", "The amount must be above zero.")


def _contents(bought: Bought, refund: Refund) -> Contents:
    _require_one_form(refund)
    if refund.items is not None:
        return Contents(quantities=sales.read_returned(refund.items))
    if refund.amount is not None:
        return Contents(minor=sales.read_amount(refund.amount, bought.currency))
    return Contents()


def _lines_left(lines: Lines, contents: Contents) -> Lines:
    if not lines:
        raise keeping.exceeds("All of it has been returned.")
    if contents.quantities:
        return keeping.less_items(lines, contents.quantities)
    return keeping.less_money(lines, contents.minor) if contents.minor else ()


def _restore(
    posting: Posting,
    paid_by: Transaction,
    touched: Mapping[int, Account],
    before: Exact,
    after: Exact,
) -> int:
    """In all so far, each contributor has had their part times the share returned, rounded down."""
    restored = 0
    for entry in paid_by.entries:
        account, had = touched[entry.member_id], floor(-entry.points * before)
        if points := floor(-entry.points * after) - had:
            taken = purses.last_part(
                lots.allocated(paid_by.transaction_id, entry.member_id), had, points
            )
            posting.give_back(
                account, taken, 0, touched[paid_by.member_id] if account.is_closed else account
            )
            restored += points
    return restored
