"""Partners: their credentials, member sessions, retries and rate limit."""
