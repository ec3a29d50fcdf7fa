"""This node's settings, and the caller's address, for any view."""

from ipaddress import ip_network

from flask import current_app, request

from services.base.config import Config


def settings() -> Config:
    node: Config = current_app.config["POINTDESK"]
    return node


def client_address() -> str:
    """For throttling. One IPv6 customer holds a whole /64, so that counts as one address."""
    address = request.remote_addr or ""
    if ":" not in address or "." in address:
        return address
    try:
        return str(ip_network(f"{address}/64", strict=False))
    except ValueError:
        return address
