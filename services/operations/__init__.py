"""Keeping an instance well: backups, checks and background work."""
