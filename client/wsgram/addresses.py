"""Facts about host names."""

import ipaddress


def is_loopback(host: str) -> bool:
    """By its spelling alone: no name is looked up. An IPv6 address may be in brackets."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
