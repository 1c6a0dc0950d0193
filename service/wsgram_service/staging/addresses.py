"""From a server's name to the addresses that the site's rule lets staging connect to."""

import socket

from wsgram_service import network
from wsgram_service.staging.failure import StagingError
from wsgram_service.staging.urls import Location
from wsgram_service.tasks.messages import NetworkRule


def admitted(rule: NetworkRule, place: Location) -> list[str]:
    """At least one address. Raises StagingError."""
    try:
        found = socket.getaddrinfo(place.host, place.port, type=socket.SOCK_STREAM)
    except socket.gaierror as error:
        passing = error.errno == socket.EAI_AGAIN
        raise StagingError(f"cannot look up {place.host}: {error.strerror}", passing=passing) from error
    addresses, refusals = [], []
    for address in dict.fromkeys(str(info[4][0]) for info in found):
        try:
            network.check(rule, place.host, address)
            addresses.append(address)
        except network.AddressRefusedError as error:
            refusals.append(str(error))
    if not addresses:
        raise StagingError(refusals[0])
    return addresses
