"""Everything that moves or holds points. Only `ledger` writes entries and balances."""
