"""The port type of the factory. Its resource's key is a manager's name."""

from collections.abc import Sequence
from datetime import datetime

from wsgram.model import errors
from wsgram.model.description import Description
from wsgram.model.endpoint import Endpoint
from wsgram.model.subscriptions import Subscribe
from wsgram.wire.names import clark
from wsgram_service.api import factory, jobs
from wsgram_service.api.calls import Call
from wsgram_service.api.factory import Factory
from wsgram_service.soap.context import Context
from wsgram_service.soap.factory_properties import PROPERTIES
from wsgram_service.soap.faults import throws
from wsgram_service.soap.properties import PropertyDocument, ResourceProperties
from wsgram_service.soap.spyne_core import DateTime, Unicode, rpc
from wsgram_service.soap.subscription import TOPIC_FAULTS
from wsgram_service.soap.types import EndpointReference, JobDescription, SubscribeRequest, TerminationTime


class ManagedJobFactoryPortType(ResourceProperties):
    @staticmethod
    async def resource(
        call: Call, key: str | None, wanted: Sequence[str] | None
    ) -> tuple[PropertyDocument[Factory], Factory]:
        return PROPERTIES, factory.get(call, key)

    @rpc(
        TerminationTime,
        Unicode,
        SubscribeRequest,
        JobDescription,
        JobDescription,
        _args=["InitialTerminationTime", "JobID", "Subscribe", "job", "multiJob"],
        _in_message_name=clark("job:createManagedJob"),
        _out_message_name=clark("job:createManagedJobResponse"),
        _returns=[DateTime(min_occurs=1), DateTime(min_occurs=1), EndpointReference(min_occurs=1), EndpointReference],
        _out_variable_names=["NewTerminationTime", "CurrentTime", "managedJobEndpoint", "subscriptionEndpoint"],
        _throws=throws(
            errors.ResourceUnknownFault,
            errors.UnableToSetTerminationTimeFault,
            errors.SubscribeCreationFailedFault,
            *TOPIC_FAULTS,
        ),
    )
    async def createManagedJob(
        ctx: Context,
        termination_time: datetime | None,
        job_id: str | None,
        subscribe: Subscribe | None,
        job: Description | None,
        multi_job: Description | None,
    ) -> tuple[datetime | None, datetime | None, Endpoint, Endpoint | None]:
        description = job or multi_job
        if description is None or (job and multi_job):
            raise errors.InvalidRequestFault("<createManagedJob> needs one description: a <job> or a <multiJob>")
        created = await jobs.create(ctx.udc, description, ctx.key, job_id, termination_time, subscribe)
        return created.termination_time, created.current_time, created.job, created.subscription
