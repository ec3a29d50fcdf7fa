"""Staff, partners, webhooks, and the auditor's pages."""

from blueprints.console.admin import access_review, audit, partners, staff, webhooks

SCREENS = (access_review, audit, partners, staff, webhooks)
