"""Staff, partners, webhooks and the audit log."""

from blueprints.console.admin import audit, partners, staff, webhooks

SCREENS = (audit, partners, staff, webhooks)
