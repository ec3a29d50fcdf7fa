"""Generated identifiers and secrets."""

import hashlib
import os
import secrets

from services.base import clock


def new_id() -> str:
    """A version 7 UUID. It starts with the time, so a large index grows at one end."""
    time, noise = f"{clock.now():012x}", os.urandom(10).hex()
    variant = "89ab"[int(noise[3], 16) % 4]
    return f"{time[:8]}-{time[8:]}-7{noise[:3]}-{variant}{noise[4:7]}-{noise[7:19]}"


def new_secret() -> str:
    # Hex, because a secret that starts with a dash trips up shell commands.
    return secrets.token_hex(24)


def digest(text: str) -> str:
    """Hash a long random secret. A password needs services.access.passwords instead."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()
