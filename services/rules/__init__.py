"""Redemption rules and earning rules: what makes them valid, and how they are changed."""
