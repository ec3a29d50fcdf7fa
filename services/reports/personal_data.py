"""Everything that is held about one member, for a request to see it."""

from decimal import Decimal
from typing import Any

from sqlalchemy import Select, select

from models.audit import Action, AuditRow
from models.base import Document, db
from models.desk import Adjustment
from models.ledger import Entry, Hold, Reservation, Transaction, public_type
from models.members import Activity, Card, Member
from models.purchases import Purchase
from models.vouchers import Voucher
from services.base import audit, calendar, clock, money
from services.base.actors import Actor
from services.base.database.transactions import snapshot, transactional
from services.earning import records
from services.earning.records import Bought
from services.ledger import last_days, merged
from services.members import lookup, traces
from services.program.current import Program
from services.redeeming import balances

_PROFILE = (
    *("account_id", "loyalty_id", *traces.FIELDS, "email_book", "status", "tier", "fraud_block"),
    *("current_tier", "created_at", "erased_at", "last_activity_at"),
)


def collect(program: Program, member_id: int, actor: Actor) -> Document:
    """It reads no other member's records."""
    with snapshot():
        member, account = lookup.by_id(member_id), balances.standing_of(member_id).member
        details = traces.details_of(member)
        expiring = last_days.upcoming(program, account)
        data = {
            **_plain(program, {"exported_at": clock.now()}),
            "profile": _plain(program, {name: getattr(member, name) for name in _PROFILE}),
            "earlier_details": {
                name: sorted(earlier)
                for name, values in details.items()
                if (earlier := values - {getattr(member, name)})
            },
            "points": {
                "balance": account.balance,
                "available": account.available,
                "pending": account.pending,
                "owed": account.owed,
                "expiring": [{"last_day": day, "points": points} for day, points in expiring],
            },
            "household": _household(member),
            "preference": _preference(member),
            "purchases": _purchases(program, member_id),
        }
        for name, query in _lists(merged.ids_of(member)).items():
            data[name] = [_plain(program, row._asdict()) for row in db.session.execute(query)]
    for each in data["transactions"]:
        each["type"] = public_type(each["type"])
    _record(member_id, actor)
    return data


@transactional
def _record(member_id: int, actor: Actor) -> None:
    audit.record(actor, Action.DATA_EXPORTED, "A member's own data", member_id=member_id)


def _household(member: Member) -> Document | None:
    if member.household_id is None:
        return None
    return {"role": member.household_role, "can_redeem": member.can_redeem}


def _preference(member: Member) -> Document | None:
    if member.preference_threshold is None:
        return None
    return {"threshold": member.preference_threshold, "status": member.preference_status}


def _purchases(program: Program, member_id: int) -> list[Document]:
    def as_shown(bought: Bought) -> Document:
        lines = [
            {
                "sku": line.sku,
                "category": line.category,
                "quantity": f"{Decimal(round(line.quantity)) / 1000:f}",
                "amount": f"{money.to_decimal(round(line.amount), bought.currency):f}",
            }
            for line in records.to_lines(bought.sale.lines)
        ]
        names = ("transaction_id", "occurred_at", "currency")
        shown = _plain(program, {name: getattr(bought, name) for name in names})
        return shown | {"store": bought.sale.store, "lines": lines}

    query = records.BOUGHT.where(Purchase.member_id == member_id).order_by(Purchase.occurred_at)
    return [as_shown(records.from_row(tuple(row))) for row in db.session.execute(query)]


def _lists(ids: list[int]) -> dict[str, Select[*tuple[Any, ...]]]:
    def columns(model: Any, names: str) -> list[Any]:
        return [getattr(model, name) for name in names.split()]

    def of(model: Any, names: str, *more: Any) -> Select[*tuple[Any, ...]]:
        return select(*columns(model, names), *more).where(model.member_id.in_(ids))

    what = "type business_unit channel reference issuer_id reward_id redeemer_id redemption_id"
    entries = of(
        Entry,
        "transaction_id occurred_at points balance_after value_minor",
        *columns(Transaction, f"currency {what}"),
    )
    where = "token expires_at state business_unit redeemer_id redemption_id currency"
    holds = of(Hold, "created_at points value_minor", *columns(Reservation, where))
    return {
        "cards": of(Card, "loyalty_id status issued_at").order_by(Card.issued_at),
        "transactions": entries.join_from(Entry, Transaction).order_by(Entry.id),
        "reservations": holds.join_from(Hold, Reservation).order_by(Hold.reservation_id),
        # Without their codes, which anyone who saw the file could spend.
        "vouchers": of(Voucher, "name issued_at expires_at state value_minor currency").order_by(
            Voucher.id
        ),
        "timeline": of(Activity, "created_at kind title detail").order_by(Activity.id),
        "staff_requests": of(
            Adjustment, "created_at kind state points note decision_note"
        ).order_by(Adjustment.id),
        "staff_actions": of(AuditRow, "created_at action subject reason").order_by(AuditRow.id),
    }


def _plain(program: Program, row: Document) -> Document:
    """With times and money as a person reads them."""
    for name, value in row.items():
        if name.endswith("_at") and value is not None:
            moment = calendar.to_datetime(value).astimezone(program.zone)
            row[name] = moment.isoformat(timespec="seconds")
    if "value_minor" in row:
        minor = row.pop("value_minor")
        row["value"] = None if minor is None else f"{money.to_decimal(minor, row['currency']):f}"
    return row
