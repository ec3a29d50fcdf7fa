"""Every business decision. Nothing here sees a request."""
