"""Undoing a list's purchases, by returning what is left of each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import func, select
from sqlalchemy.orm import aliased

from models.base import db
from models.ledger import Transaction, TransactionType
from services.base.actors import Actor
from services.earning import records, returns
from services.earning.register import Register
from services.earning.sales import Refund
from services.imports.reward_batch import CHANNEL
from services.ledger import accounts
from services.ledger.journal import Journal
from services.program.current import Program, current_program


def take_back(
    import_id: int, originals: Sequence[Transaction], actor: Actor, tallies: Counter[str]
) -> None:
    locked = accounts.lock_all({each.member_id for each in originals})
    register = Register(Journal(_forgiving_nothing(current_program()), actor))
    accounts.load_standing(list(locked.values()), register.journal.now)
    receipts = records.by_id([each.transaction_id for each in originals])
    register.recall([each.receipt_key for each in receipts if each.receipt_key])
    refund = Refund(f"Undo of import {import_id}", channel=CHANNEL, import_id=import_id)
    for bought in filter(None, (register.purchase(each.transaction_id) for each in originals)):
        if bought.kept_basket.lines:
            account = locked[bought.member_id]
            balance, owed = account.balance, account.owed
            returns.add(register, locked, bought, refund)
            tallies["undo_taken"] += balance - account.balance
            tallies["undo_owed"] += account.owed - owed
        register.free_receipt(bought)
        tallies["undo_done"] += 1
    register.write()


def returns_that_stand(import_id: int) -> int:
    """The list's returns of sales that it did not record itself. A return cannot be reversed."""
    sale = aliased(Transaction)
    query = (
        select(func.count())
        .join_from(Transaction, sale, sale.transaction_id == Transaction.original_transaction_id)
        .where(Transaction.import_id == import_id, Transaction.type == TransactionType.RETURN)
        .where(sale.import_id.is_distinct_from(import_id))
    )
    return db.session.scalars(query).one()


def _forgiving_nothing(program: Program) -> Program:
    """What was spent must be owed, or a corrected list would credit it a second time."""
    earning = program.settings.earning.model_copy(update={"shortfall": "OWE"})
    return replace(program, settings=program.settings.model_copy(update={"earning": earning}))
