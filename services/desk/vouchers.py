"""Issuing a voucher for a member, cancelling one, and reading its code."""

from sqlalchemy import select

from models.audit import Action
from models.base import db
from models.desk import Adjustment, AdjustmentKind
from models.vouchers import Voucher, VoucherStatus
from services.access.sessions import Session
from services.base import audit, bounds, clock, voucher_codes
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.desk import acts, manual
from services.desk.acts import CHANNEL, Act
from services.desk.limits import Size
from services.ledger import accounts
from services.ledger.vouchers import FATES
from services.program.current import Program
from services.redeeming import vouchers


class Issue(Act):
    """It counts as points moved, since whoever reads the code can spend it."""

    kind, audited_as = AdjustmentKind.VOUCHER, Action.VOUCHER_ISSUED

    def name(self, request: Adjustment) -> str:
        return f"Voucher {request.target}"

    def lock(self, request: Adjustment) -> None:
        accounts.with_household(request.member_id or 0, locked=True)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        voucher = vouchers.preview(program, *_order(request), requester).voucher
        return acts.hands_over(request, request.member_id, voucher.points)

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        made = vouchers.exchange(program, *_order(request), requester)
        request.transaction_id = made.voucher.transaction_id


class Cancel(manual.Void):
    """The void of its exchange."""

    kind, audited_as = AdjustmentKind.CANCEL_VOUCHER, Action.VOUCHER_CANCELLED

    def name(self, request: Adjustment) -> str:
        return "Voucher cancellation"


def get(voucher_id: int) -> Voucher:
    if (voucher := db.session.get(Voucher, voucher_id)) is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such voucher.")
    return voucher


def issued_by(request: Adjustment) -> Voucher | None:
    return db.session.scalar(select(Voucher).filter_by(transaction_id=request.transaction_id))


@transactional
def request_issue(
    program: Program, member_id: int, definition_id: str, reason: str, key: str, actor: Actor
) -> Adjustment:
    definition = next(
        (each for each in program.settings.vouchers if each.id == definition_id), None
    )
    if definition is None:
        raise invalid("voucher", "That voucher is no longer on offer.")
    request = Adjustment(
        member_id=member_id,
        target=definition.id,
        business_unit=definition.business_unit,
        note=bounds.required_reason(reason),
    )
    return acts.submit(Issue(), request, actor, key)


@transactional
def request_cancel(voucher_id: int, reason: str, key: str, actor: Actor) -> Adjustment:
    voucher, note = get(voucher_id), bounds.required_reason(reason)
    request = Adjustment(member_id=voucher.member_id, target=voucher.transaction_id, note=note)
    return acts.submit(Cancel(), request, actor, key)


@transactional
def reveal(voucher_id: int, actor: Actor) -> str:
    """The one way in which staff read a code."""
    voucher = get(voucher_id)
    if (status := voucher.status_at(clock.now())) != VoucherStatus.AVAILABLE:
        raise Refusal(Reason.INVALID, f"The voucher {FATES[status]}, so it cannot be printed.")
    subject = f"{voucher.name}, ending {voucher_codes.ending(voucher.code)}"
    audit.record(actor, Action.VOUCHER_SHOWN, subject, member_id=voucher.member_id)
    return voucher.code


def _order(request: Adjustment) -> tuple[Session, str, str]:
    session = Session("", request.member_id or 0, channel=CHANNEL)
    return session, request.target or "", request.business_unit or ""
