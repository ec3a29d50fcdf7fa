"""Recording a purchase, from a till, a rep or a list."""

from collections import Counter
from dataclasses import replace

import msgspec

from models.ledger import TransactionType
from models.members import AccountStatus
from services.access.sessions import Session
from services.base.actors import Actor
from services.base.database.transactions import snapshot, transactional
from services.base.refusals import Reason, Refusal, invalid
from services.earning import baskets, engine, keeping, records, shortlists, timing
from services.earning.baskets import Basket, fold
from services.earning.keeping import Lines
from services.earning.records import Bought, Earned, PaidRule, Sold
from services.earning.register import Register
from services.earning.sales import Sale
from services.ledger import accounts, merged
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.program.current import Program
from services.program.settings import milliseconds
from services.redeeming import redemptions
from services.redeeming.redemptions import Payment


@transactional
def record(program: Program, session: Session, sale: Sale, actor: Actor) -> Earned:
    register, answer = _work_out(program, session, sale, actor, locked=True)
    if not answer.replayed:
        register.write()
    return answer


def preview(program: Program, session: Session, sale: Sale, actor: Actor) -> Earned:
    with snapshot():
        _, answer = _work_out(program, session, sale, actor, locked=False)
    return msgspec.structs.replace(answer, transaction_id=None, redemption_id=None, replayed=False)


def first_answer(register: Register, member_id: int, sale: Sale) -> Earned | None:
    """A receipt earns once. A repeat gets this, whatever has changed since."""
    if not (sale.reference and register.journal.actor.may_issue_as(sale.basket.issuer_id)):
        return None
    if (earlier := register.receipt(sale.receipt_key)) is None:
        return None
    if not merged.are_one(earlier.member_id, member_id):
        other = "for another member"
    elif (earlier.currency, earlier.sale.token) != (sale.basket.currency, sale.token):
        other = "with another currency or reservation"
    elif _as_compared(earlier.basket.lines) != _as_compared(sale.basket.lines):
        other = "with other lines"
    else:
        return msgspec.structs.replace(earlier.answer, replayed=True)
    why = f"The receipt {sale.reference} has already been recorded, {other}."
    raise Refusal(Reason.DUPLICATE_REFERENCE, why, "reference")


def check(journal: Journal, account: Account, basket: Basket) -> None:
    program, actor = journal.program, journal.actor
    program.require_business_unit(basket.business_unit)
    takes_them = any(i.id == basket.issuer_id and i.purchases for i in program.settings.issuers)
    if not (takes_them and actor.may_issue_as(basket.issuer_id)):
        why = f"There is no issuer {basket.issuer_id} that takes purchases."
        raise Refusal(Reason.NO_PURCHASES, why, "issuer_id")
    timing.require_timely(journal, basket.occurred_at, "purchase")
    if account.status != AccountStatus.UNREGISTERED and (refusal := account.inactivity()):
        raise Refusal(Reason.MAY_NOT_EARN, refusal.sentence)


def add(register: Register, account: Account, sale: Sale, payment: Payment | None = None) -> Bought:
    """Work out what a checked sale earns, and add it to the register."""
    program, journal = register.program, register.journal
    lines = baskets.with_exclusions(sale.basket.lines, program.settings.earning)
    basket = sale.basket if lines == sale.basket.lines else replace(sale.basket, lines=lines)
    basket = basket.paid_with_points(payment.value_minor if payment else 0)
    rules = shortlists.at(program.earning, basket.occurred_at, program.zone)
    facts = register.facts(account, basket.occurred_at)
    outcomes = engine.earn(basket, rules.for_basket(basket), facts, program.zone)
    if (points := engine.points_of(outcomes)) > (most := program.settings.limits.max_reward):
        write = program.formats
        why = f"It would earn {write.points(points)}, and the most at once is {write.number(most)}."
        raise Refusal(Reason.OVER_MAXIMUM, why, "lines")

    posting = journal.begin(
        TransactionType.PURCHASE,
        account,
        occurred_at=basket.occurred_at,
        business_unit=basket.business_unit,
        issuer_id=basket.issuer_id,
        channel=basket.channel,
        reference=sale.reference,
        import_id=sale.import_id,
    )
    pending_until = _pending_until(journal, basket) if points else None
    accounts.ensure_standing(account, journal.now)
    lot_id = posting.credit(account, points, available_at=pending_until).lot_id
    sold = Sold(
        basket.business_unit,
        basket.issuer_id,
        records.to_stored(lines),
        facts.tier,
        program.zone.key,
        keeping.open_after(outcomes),
        keeping.awards_of(outcomes),
        dict(facts.times_paid),
        basket.store,
        basket.channel,
        basket.has_time,
        sale.token,
        payment.value_minor if payment else 0,
        lot_id,
    )
    has_rule = basket.currency in rules.currencies
    paid_by = payment.transaction_id if payment else None
    answer = Earned(
        posting.id,
        points,
        [PaidRule(e.rule.rule_id, e.rule.terms.name, e.points) for e in outcomes if e.points],
        account.balance,
        account.available,
        pending_until,
        facts.tier,
        paid_by,
        [] if has_rule else [f"No active earning rule has the currency {basket.currency}."],
    )
    where = (sale.receipt_key, basket.occurred_at, basket.currency, paid_by)
    bought = Bought(posting.id, account.id, *where, sold, answer)
    bought.partner_id, bought.rep = posting.row["partner_id"], posting.row["rep"]
    answer.tier = register.add(account, bought).tier
    journal.vouchers.buy_automatic(answer.tier)  # now, so that the answer has the balance after it
    answer.balance, answer.available = account.balance, account.available
    return bought


def _work_out(
    program: Program, session: Session, sale: Sale, actor: Actor, *, locked: bool
) -> tuple[Register, Earned]:
    claim = redemptions.find(sale.token, actor, session.member_id) if sale.token else None
    members = {session.member_id, *(claim.members if claim else ())}
    touched = (accounts.lock_all if locked else accounts.read_all)(members)
    register, account = Register(Journal(program, actor)), touched[session.member_id]
    if answer := first_answer(register, account.id, sale):
        return register, answer
    basket, payment = sale.basket, None
    check(register.journal, account, basket)
    if sale.token:
        claim = redemptions.require_redeemable(program, session, claim, basket.business_unit)
        payment = redemptions.add(
            register.journal, claim, touched, session, sale.reference, basket.channel
        )
        _require_fit(program, basket, payment)
    return register, add(register, account, sale, payment).answer


def _require_fit(program: Program, basket: Basket, payment: Payment) -> None:
    value = program.formats.money(payment.value_minor, payment.currency)
    if payment.currency != basket.currency:
        why = f"The reservation is worth {value}, but the purchase is in {basket.currency}."
    elif payment.value_minor > basket.total:
        why = f"The reservation is worth {value}, which is more than the purchase."
    else:
        return
    raise invalid("reservation_token", why)


def _pending_until(journal: Journal, basket: Basket) -> int | None:
    pending_for = journal.program.settings.earning.pending_for
    until = basket.occurred_at + milliseconds(pending_for) if pending_for else 0
    return until if until > journal.now else None


def _as_compared(lines: Lines) -> Counter[object]:
    return Counter((fold(e.sku), fold(e.category), e.quantity, e.amount) for e in lines)
