"""Redemption rules: what they say, and how they are changed."""
