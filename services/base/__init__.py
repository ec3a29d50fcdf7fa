"""What every room uses: time, money, formats, refusals, the audit log and the database."""
