"""The guard that keeps webhooks from reaching into the network that Pointdesk runs in."""

import socket
from ipaddress import IPv6Address, IPv6Network, ip_address

from urllib3.exceptions import LocationParseError
from urllib3.util import Url, parse_url

from services.base.refusals import invalid

# Gateways turn these into the IPv4 address in their last 32 bits.
_CARRY_IPV4 = (IPv6Network("64:ff9b::/96"), IPv6Network("::/96"), IPv6Network("::ffff:0:0:0/96"))


def parse(url: str) -> Url:
    try:
        parsed = parse_url(url)
    except LocationParseError:
        parsed = Url()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise invalid("url", "Enter an address that starts with https:// or http://.")
    if parsed.auth:
        raise invalid("url", "Leave the username and password out; deliveries are signed instead.")
    return parsed


def is_public(text: str) -> bool:
    address = ip_address(text)
    if isinstance(address, IPv6Address):
        if address.is_site_local or address in IPv6Network("64:ff9b:1::/48"):
            return False
        if any(address in network for network in _CARRY_IPV4):
            return is_public(str(ip_address(address.packed[-4:])))
        if inner := address.ipv4_mapped or address.sixtofour:
            return is_public(str(inner))
    return address.is_global and not address.is_multicast


def resolve(url: Url, *, allow_private: bool) -> list[str]:
    """The addresses to connect to. Connect to these, not to the name, which could change."""
    host = (url.host or "").strip("[]")
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise invalid("url", f"The host {host} was not found.") from None
    addresses = list(dict.fromkeys(str(each[4][0]) for each in found))
    if not allow_private and not all(map(is_public, addresses)):
        raise invalid(
            "url",
            f"{host} is not a public address. Set POINTDESK_WEBHOOK_ALLOW_PRIVATE=1 to allow it.",
        )
    return addresses
