"""The routes that sell vouchers to a member, and take them at a till."""

from blueprints.partner_api import answers
from blueprints.partner_api import voucher_shapes as shapes
from blueprints.partner_api.operations import Operation, note_replay
from blueprints.partner_api.wording import IN_SESSION
from models.vouchers import Voucher
from services.access.sessions import Caller
from services.base import clock
from services.base.refusals import Reason, Refusal
from services.ledger.vouchers import value_of
from services.redeeming import voucher_uses, vouchers

_BY_CODE = "/client/vouchers/<code>"


def _count_wrong_code(caller: Caller, refusal: Refusal) -> None:
    if refusal.reason is Reason.VOUCHER_NOT_FOUND:
        voucher_uses.count_wrong_code(caller.actor)


@Operation("GET", "~/voucher-definitions", shapes.LIST_DEFINITIONS, shapes.DefinitionsQuery)
def list_voucher_definitions(
    caller: Caller, sent: shapes.DefinitionsQuery
) -> list[shapes.VoucherDefinition]:
    """List the vouchers on offer

    Those of your redeemers that are open to the member's tier, whether or not they have the points.
    """
    member_id = caller.session.member_id
    return [
        {
            "voucherDefinitionId": each.id,
            "definitionName": each.name,
            "businessUnit": each.business_unit,
            "pointValue": each.points,
            "value": answers.value(value_of(each), each.currency),
        }
        for each in vouchers.on_offer(caller.program, member_id, caller.actor, sent.business_unit)
    ]


@Operation(
    "POST",
    "~/voucher/voucher-exchange/redeem",
    shapes.EXCHANGE,
    shapes.ExchangeRequest,
    feature="adhoc_redemption",
    refused_as="Voucher",
    tells_a_code=True,
)
def buy_voucher(caller: Caller, sent: shapes.ExchangeRequest) -> shapes.Exchanged:
    """Buy a voucher with points

    Send an `Idempotency-Key`, and the call is safe to repeat. Void the transaction to cancel it.
    """
    made = vouchers.exchange(
        caller.program, caller.session, sent.voucher_definition_id, sent.business_unit, caller.actor
    )
    return {
        "transactionId": made.voucher.transaction_id,
        "pointsRedeemed": made.voucher.points,
        "remainingPointBalance": made.member.balance,
        "advice": {"voucher": {"applied": [_voucher(made.voucher, made.voucher.issued_at)]}},
    }


@Operation("GET", "~/issuances", IN_SESSION, shapes.IssuancesQuery)
def list_vouchers(caller: Caller, sent: shapes.IssuancesQuery) -> shapes.Issuances:
    """List the member's vouchers

    Newest first. A session that could not redeem, such as one started by phone, gets no codes.
    """
    now = clock.now()
    found = vouchers.of_member(caller.session.member_id, caller.actor, now, sent.status)
    with_code = bool(found) and vouchers.may_see_codes(caller.session, now)
    return {"issuances": [_voucher(each, now, with_code=with_code) for each in found]}


@Operation("GET", _BY_CODE, shapes.LOOK_UP, on_refusal=_count_wrong_code)
def get_voucher(caller: Caller, code: str) -> shapes.Voucher:
    """Look a voucher up

    After too many wrong codes, another wrong one gets 429. A right one is never held up.
    """
    return _voucher(voucher_uses.find(code, caller.actor), clock.now())


@Operation("POST", f"{_BY_CODE}/use", shapes.USE, shapes.UseRequest, on_refusal=_count_wrong_code)
def use_voucher(caller: Caller, sent: shapes.UseRequest, code: str) -> shapes.Voucher:
    """Use a voucher

    The same store and reference again get the same answer, until the voucher is restored.
    """
    voucher, replayed = voucher_uses.use(
        code, sent.business_unit, sent.external_reference_id, sent.store_id, caller.actor
    )
    note_replay(replayed)
    return _voucher(voucher, clock.now())


@Operation(
    "POST",
    f"{_BY_CODE}/restore",
    shapes.RESTORE,
    shapes.RestoreRequest,
    on_refusal=_count_wrong_code,
)
def restore_voucher(caller: Caller, sent: shapes.RestoreRequest, code: str) -> shapes.Voucher:
    """Restore a voucher

    Undoes the use that had this reference and store, and never a later one. It is safe to repeat.
    """
    voucher, replayed = voucher_uses.restore(
        code, sent.external_reference_id, sent.store_id, caller.actor
    )
    note_replay(replayed)
    return _voucher(voucher, clock.now())


def _voucher(voucher: Voucher, now: int, *, with_code: bool = True) -> shapes.Voucher:
    return {
        "issuanceCode": voucher.code if with_code else None,
        "voucherDefinitionId": voucher.definition_id,
        "definitionName": voucher.name,
        "businessUnit": voucher.business_unit,
        "status": voucher.status_at(now),
        "value": answers.value(voucher.value_minor, voucher.currency),
        "issuedDateEpoch": voucher.issued_at,
        "expiryDateEpoch": voucher.expires_at,
    }
