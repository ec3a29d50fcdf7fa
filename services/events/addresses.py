"""The guard that keeps webhooks from reaching into the network that Pointdesk runs in."""

import socket
from ipaddress import IPv6Address, IPv6Network, ip_address, ip_network

from urllib3.exceptions import LocationParseError
from urllib3.util import Url, parse_url

from services.base.refusals import invalid

# From IANA's special-purpose registries. `is_global` differs between releases of Python.
_NOT_PUBLIC = tuple(
    ip_network(each)
    for each in (
        *("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16"),  # this host, and its link
        *("10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.168.0.0/16"),  # private
        *("192.0.0.0/24", "198.18.0.0/15", "2001::/23"),  # protocols, Teredo and benchmarks
        *("192.88.99.0/24", "2002::/16"),  # 6to4
        *("192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24"),  # documentation
        *("2001:db8::/32", "3ffe::/16", "3fff::/20"),  # documentation, and the 6bone
        "224.0.0.0/3",  # multicast, reserved and broadcast
        "168.63.129.16/32",  # looks public, but is the host of an Azure machine
    )
)
_GLOBAL_UNICAST = IPv6Network("2000::/3")
# These lead to the IPv4 address in their last 32 bits.
_CARRY_IPV4 = (IPv6Network("::ffff:0:0/96"), IPv6Network("64:ff9b::/96"))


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
    """Whether it is a globally routable unicast address."""
    address = ip_address(text)
    if isinstance(address, IPv6Address):
        if any(address in network for network in _CARRY_IPV4):
            address = ip_address(address.packed[-4:])
        elif address.scope_id or address not in _GLOBAL_UNICAST:
            return False
    return not any(address in network for network in _NOT_PUBLIC)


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
