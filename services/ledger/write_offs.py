"""Taking the points of a closed account."""

from models.ledger import TransactionType
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.ledger.postings import Posting
from services.ledger.purses import Pieces


def add(journal: Journal, account: Account, pieces: Pieces, message: str) -> str:
    """Returns the transaction's id."""
    posting = journal.begin(TransactionType.WRITE_OFF, account, message=message)
    posting.expire(account, pieces)
    return posting.id


def add_if_closed(journal: Journal, owner: Account, posting: Posting) -> None:
    """What a transaction gave back to an account that is closed goes in the same commit."""
    if owner.is_closed and (returned := posting.gains(owner)):
        add(journal, owner, returned, "Written off, as the account is closed")


def add_for_closing(journal: Journal, account: Account) -> str:
    """All that is not held, so release the account's holds first."""
    accounts.load_standing([account], journal.now)
    journal.purses.read_all([account])
    everything = journal.purses.of(account).not_held()
    return add(journal, account, everything, "Written off when the account was closed")
