"""Who gets in: staff, partners and their sessions."""
