"""The route with which a partner checks its day against ours."""

import re
from datetime import date
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, WithJsonSchema

from blueprints.partner_api import answers, wording
from blueprints.partner_api.operations import Operation
from blueprints.partner_api.requests import Paged, Text, missing
from models.ledger import Transaction, TransactionType
from services.access.sessions import Caller
from services.ledger import reconciliation


def _day(text: str) -> str:
    try:
        if re.fullmatch(r"(19|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}", text):
            return date.fromisoformat(text).isoformat()
    except ValueError:
        pass
    raise ValueError("must be a day from 1900 to 2999, written like 2031-03-10")


_Day = Annotated[str, AfterValidator(_day), WithJsonSchema({"type": "string", "format": "date"})]


class TransactionsQuery(Paged):
    day: _Day | None = Field(None, description="When they were recorded, in the program's zone.")
    external_reference_id: Text | None = Field(None, description="In place of a day, or with it.")

    @classmethod
    def read(cls, sent: dict[str, Any]) -> Self:
        query = super().read(sent)
        if not (query.day or query.external_reference_id):
            raise missing("day")
        return query


@Operation("GET", "/client/transactions", wording.RECONCILE, TransactionsQuery)
def list_transactions(caller: Caller, sent: TransactionsQuery) -> answers.RecordedTransactions:
    """Reconcile a day

    Your own transactions, and whatever undid them, whoever did it, in the order recorded. Paging
    never skips or repeats a row, and a finished day never changes.
    """
    page = reconciliation.page(
        caller.program,
        caller.partner_id,
        day=sent.day,
        reference=sent.external_reference_id,
        after=sent.after,
        limit=sent.limit,
    )
    return {"transactions": [_row(each) for each in page.transactions], "next": page.next}


def _row(transaction: Transaction) -> answers.RecordedTransaction:
    entries, currency = transaction.entries, transaction.currency
    if transaction.type == TransactionType.TRANSFER:  # its two entries add up to nothing
        entries = [each for each in entries if each.member_id == transaction.member_id]
    value = sum(each.value_minor or 0 for each in entries)
    return {
        **answers.transaction(transaction, sum(each.points for each in entries)),
        "accountId": transaction.member.account_id,
        "value": answers.value(value, currency) if currency else None,
        "recordedAt": transaction.recorded_at,
        "pointsRestored": sum(each.restored for each in entries),
        "pointsNotTaken": sum(each.owed + each.forgiven - each.waived for each in entries),
    }
