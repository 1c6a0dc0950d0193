"""A class for each port type, with a method for each operation. `Client.port` makes them."""

from wsgram.ports.delegation import DelegationFactoryPort, DelegationPort
from wsgram.ports.factory import FactoryPort
from wsgram.ports.job import JobPort
from wsgram.ports.resource import Port
from wsgram.ports.subscription import SubscriptionPort

__all__ = ["DelegationFactoryPort", "DelegationPort", "FactoryPort", "JobPort", "Port", "SubscriptionPort"]
