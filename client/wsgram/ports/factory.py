"""ManagedJobFactoryPortType, with wsgram's `listJobs` and `waitForChange`."""

import time
from dataclasses import replace

from wsgram.model.description import Description
from wsgram.ports.resource import ControlledPort, When, moment
from wsgram.wire.control import Changes, JobPage, ListJobs, WaitForChange
from wsgram.wire.creation import Created, write_create
from wsgram.wire.envelope import message_id
from wsgram.wire.markup import Markup
from wsgram.wire.names import FACTORY
from wsgram.wire.notification import Subscribe

#: How long the client lets one long poll last: less than firewalls let a connection idle.
POLL_SECONDS = 55.0


class FactoryPort(ControlledPort):
    SERVICE = FACTORY

    def create_managed_job(
        self,
        description: Description,
        job_id: str | None = None,
        termination_time: When | None = None,
        subscribe: Subscribe | None = None,
    ) -> Created:
        """Without a `job_id` one is made, so that a retry never gives a second job."""
        from wsgram.formats.gram import write_element

        request = write_create(write_element(description), job_id or message_id(), moment(termination_time), subscribe)
        return Created.read(self._call(request))

    def list_jobs(self, request: ListJobs) -> JobPage:
        return JobPage.read(self._call(request.write()))

    def wait_for_change(self, request: WaitForChange, deadline: float | None = None) -> Changes:
        """Neither the wait nor the retries go past `deadline`, which is on the clock of `time.monotonic`."""

        def body() -> Markup:
            if deadline is None:
                return request.write()
            left = max(0.0, min(request.timeout_seconds, deadline - time.monotonic()))
            return replace(request, timeout_seconds=round(left, 3)).write()

        wait = request.timeout_seconds
        return Changes.read(self._channel.call(self.SERVICE, self.endpoint, body, wait=wait, deadline=deadline))
