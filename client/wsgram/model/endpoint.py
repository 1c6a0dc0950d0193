"""Where a resource lives."""

from dataclasses import dataclass

RESOURCE_ID = "ResourceID"
SUBSCRIPTION_KEY = "SubscriptionKey"
DELEGATION_KEY = "DelegationKey"


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A WS-Addressing endpoint reference: a service's address and the key of one of its resources."""

    address: str
    key: str | None = None
    key_name: str = RESOURCE_ID
    #: Other people's reference properties, each one XML element as UTF-8. They go back to them as headers.
    references: tuple[bytes, ...] = ()

    @property
    def handle(self) -> str:
        """The one-line form, `ADDRESS?KEY`."""
        return self.address if self.key is None else f"{self.address}?{self.key}"

    @classmethod
    def from_handle(cls, handle: str, key_name: str = RESOURCE_ID) -> "Endpoint":
        address, _, key = handle.strip().partition("?")
        return cls(address, key or None, key_name)
