"""Taking the points of a closed account."""

from models.ledger import TransactionType
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.purses import Pieces


def add(journal: Journal, account: Account, pieces: Pieces, message: str) -> str:
    """Returns the transaction's id."""
    posting = journal.begin(TransactionType.WRITE_OFF, account, message=message)
    posting.expire(account, pieces)
    return posting.id


def add_for_closing(journal: Journal, account: Account) -> str:
    """All that is available, so release the account's holds first."""
    accounts.load_standing([account], journal.now)
    journal.purses.read_all([account])
    everything = journal.purses.of(account).choose(account.available)
    return add(journal, account, everything, "Written off when the account was closed")
