"""Events: stored with the change that caused them, then sent to webhooks."""
