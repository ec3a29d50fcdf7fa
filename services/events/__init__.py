"""Telling people and systems what happened: a member's timeline, the outbox and webhooks."""
