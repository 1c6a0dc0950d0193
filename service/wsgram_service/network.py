"""The operator's rule on where staging and notifications may connect.

An entry is a CIDR network, an address, a host name or `*.domain`. A caller resolves a name, checks each address, and
connects to exactly an address that passed, so that a name cannot change its meaning between the two.
"""

import ipaddress
import re
from dataclasses import replace

from wsgram_service.tasks.messages import NetworkRule

_Network = ipaddress.IPv4Network | ipaddress.IPv6Network
_LINK_LOCAL = (ipaddress.ip_network("169.254.0.0/16"), ipaddress.ip_network("fe80::/10"))
_MAPPED = ipaddress.IPv6Network("::ffff:0:0/96")
# The last label is not a number, so that a mistyped address is not taken for a name.
_NAME = re.compile(r"(\*\.)?([a-z0-9_-]+\.)*[a-z0-9_-]*[a-z][a-z0-9_-]*")


class AddressRefusedError(Exception):
    """The rule does not allow this connection."""


def check(rule: NetworkRule, host: str, address: str) -> None:
    """Raise AddressRefusedError unless `host`, which resolved to `address`, may be connected to."""
    if not (rule.allow or rule.deny):
        return
    target = _network(address.partition("%")[0])
    if target is None:
        raise AddressRefusedError(f"{address!r} is not an address, so the site's network rule cannot admit it")
    if target.network_address.is_unspecified:  # Linux takes a connection to this for one to loopback
        target = ipaddress.ip_network("127.0.0.1" if target.version == 4 else "::1")
    name = _name(host)
    place = host if host == address else f"{host} ({address})"
    for entry in rule.deny:
        if _matches(entry, name, target):
            raise AddressRefusedError(f'{place} is refused by the site\'s network rule: deny lists "{entry}"')
    if rule.allow and not any(_matches(entry, name, target) for entry in rule.allow):
        raise AddressRefusedError(
            f"{place} is refused by the site's network rule: allow lists only {', '.join(rule.allow)}"
        )


def site_rule(rule: NetworkRule | None) -> NetworkRule:
    """`rule` with link-local addresses denied, except those that `allow` names. A wider network does not name them."""
    rule = rule or NetworkRule()
    denied: list[_Network] = list(_LINK_LOCAL)
    for named in filter(None, map(_network, rule.allow)):
        if any(_within(named, local) for local in _LINK_LOCAL):
            denied = [part for network in denied for part in _without(network, named)]
    return replace(rule, deny=(*rule.deny, *(str(network) for network in denied if str(network) not in rule.deny)))


def problems(rule: NetworkRule) -> list[str]:
    return [
        f'{key}: "{entry}" is not a network (10.0.0.0/8), an address, a host name or a domain (*.example.org)'
        for key, entries in (("allow", rule.allow), ("deny", rule.deny))
        for entry in entries
        if _network(entry) is None and not _NAME.fullmatch(_name(entry))
    ]


def _matches(entry: str, name: str, target: _Network) -> bool:
    if network := _network(entry):
        return _within(target, network)
    pattern = _name(entry)
    return name.endswith(pattern[1:]) if pattern.startswith("*.") else name == pattern


def _network(text: str) -> _Network | None:
    try:
        network = ipaddress.ip_network(text.strip().removeprefix("[").removesuffix("]"), strict=False)
    except ValueError:
        return None
    if _within(network, _MAPPED):
        return ipaddress.IPv4Network((int(network.network_address) & 0xFFFFFFFF, network.prefixlen - 96))
    return network


def _within(inner: _Network, outer: _Network) -> bool:
    return inner.version == outer.version and inner.prefixlen >= outer.prefixlen and inner.network_address in outer


def _without(network: _Network, hole: _Network) -> list[_Network]:
    if _within(network, hole):
        return []
    if not _within(hole, network):
        return [network]
    return [part for half in network.subnets() for part in _without(half, hole)]


def _name(text: str) -> str:
    name = text.strip().removesuffix(".")
    try:
        return name.encode("idna").decode().lower().removesuffix(".")
    except UnicodeError:
        return name.lower()
