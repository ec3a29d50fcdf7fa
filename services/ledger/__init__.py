"""Transactions, entries, lots and the books. Nothing else writes points."""
