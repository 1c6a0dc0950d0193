"""WS-BaseNotification's SubscriptionManager."""

from wsgram.ports.resource import MortalPort
from wsgram.wire.markup import element
from wsgram.wire.names import SUBSCRIPTION_MANAGER


class SubscriptionPort(MortalPort):
    SERVICE = SUBSCRIPTION_MANAGER

    def pause(self) -> None:
        self._call(element("wsnt:PauseSubscription"))

    def resume(self) -> None:
        self._call(element("wsnt:ResumeSubscription"))
