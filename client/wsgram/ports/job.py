"""ManagedJobPortType, with GT4.2's `terminate` and wsgram's `readOutput` and `steer`."""

from wsgram.model.errors import ResourceUnknownFault
from wsgram.model.queries import OutputChunk, ReadOutput
from wsgram.model.states import Control
from wsgram.model.subscriptions import Subscribe
from wsgram.ports.resource import ControlledPort, MortalPort
from wsgram.ports.subscription import SubscriptionPort
from wsgram.wire import dom
from wsgram.wire.control import read_output_chunk, write_read_output, write_steer
from wsgram.wire.dom import Element
from wsgram.wire.endpoints import read_endpoint
from wsgram.wire.markup import element
from wsgram.wire.names import ANY_JOB, STATE_TOPIC
from wsgram.wire.notification import write_subscribe, write_topic


class JobPort(MortalPort, ControlledPort):
    """An executable job or a multi-job."""

    SERVICE = ANY_JOB

    def release(self) -> None:
        self._call(element("job:release"))

    def terminate(
        self,
        *,
        destroy_after_cleanup: bool = False,
        continue_notifying: bool = True,
        destroy_delegated_credentials: bool = False,
    ) -> bool:
        """Returns at once: True if the job had already ended."""
        request = element(
            "term:terminate",
            element("term:destroyAfterCleanup", destroy_after_cleanup),
            element("term:continueNotifying", continue_notifying),
            element("term:destroyDelegatedCredentials", destroy_delegated_credentials),
        )
        gone = ResourceUnknownFault if destroy_after_cleanup else None
        completed = dom.child(
            self._channel.call(self.SERVICE, self.endpoint, request, done=gone), "terminationCompleted"
        )
        return completed is None or dom.boolean(completed)

    def subscribe(self, request: Subscribe) -> SubscriptionPort:
        reference = dom.required(self._call(write_subscribe(request)), "SubscriptionReference")
        return SubscriptionPort(self._channel, read_endpoint(reference))

    def get_current_message(self, topic: str = STATE_TOPIC) -> Element:
        """The response, whose child is the topic's last message."""
        return self._call(element("wsnt:GetCurrentMessage", write_topic("wsnt:Topic", topic)))

    def register(self, data: bytes, rank: int = -1) -> int:
        """Join the rendezvous with `data` as it is, and return the rank. -1 asks for any."""
        request = element("rdv:registerInput", element("rdv:data", data), element("rdv:rank", rank))
        answer = self._channel.call(self.SERVICE, self.endpoint, request, once=rank < 0)  # a repeat would take two
        return dom.integer(dom.required(answer, "rank"))

    def read_output(self, request: ReadOutput) -> OutputChunk:
        answer = self._channel.call(
            self.SERVICE, self.endpoint, write_read_output(request), wait=request.timeout_seconds
        )
        return read_output_chunk(answer)

    def steer(self, action: Control) -> None:
        self._call(write_steer(action))
