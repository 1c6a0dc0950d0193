"""WS-BaseNotification's SubscriptionManager."""

from wsgram.ports.resource import MortalPort
from wsgram.wire import operations, properties
from wsgram.wire.names import SUBSCRIPTION_MANAGER


class SubscriptionPort(MortalPort):
    """One subscription to a topic of a job."""

    SERVICE = SUBSCRIPTION_MANAGER
    _DOCUMENTS = (properties.SUBSCRIPTION,)

    def pause(self) -> None:
        """Stop the notifications until `resume`. Raises ResourceUnknownFault if the subscription has ended."""
        self._call(operations.PAUSE, None)

    def resume(self) -> None:
        """Let the notifications come again. Raises ResourceUnknownFault if the subscription has ended."""
        self._call(operations.RESUME, None)
