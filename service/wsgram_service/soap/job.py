"""The port types of a job, with GT4.2's `terminate`."""

from collections.abc import Sequence
from typing import Any

from wsgram.model import errors
from wsgram.wire.names import clark
from wsgram_service.api import jobs, steering
from wsgram_service.api.calls import Call
from wsgram_service.api.views import RendezvousView
from wsgram_service.soap import job_properties
from wsgram_service.soap.context import Context
from wsgram_service.soap.faults import throws
from wsgram_service.soap.lifetime import ResourceLifetime
from wsgram_service.soap.properties import PropertyDocument, ResourceProperties
from wsgram_service.soap.spyne_core import Boolean, ByteArray, Integer, rpc
from wsgram_service.soap.subscription import NotificationProducer


class ManagedJobPortType(NotificationProducer, ResourceLifetime, ResourceProperties):
    resources = jobs

    @staticmethod
    async def resource(
        call: Call, key: str | None, wanted: Sequence[str] | None
    ) -> tuple[PropertyDocument[Any], RendezvousView]:
        rendezvous_alone = wanted is not None and all(name.startswith("rdv:") for name in wanted)
        job = await (jobs.get_rendezvous if rendezvous_alone else jobs.get)(call, key)
        return job_properties.MULTI if job.multi else job_properties.EXECUTABLE, job

    @rpc(
        _in_message_name=clark("job:release"),
        _out_message_name=clark("job:releaseResponse"),
        _throws=throws(errors.ResourceUnknownFault),
    )
    async def release(ctx: Context) -> None:
        await steering.release(ctx.udc, ctx.key)

    @rpc(
        ByteArray(min_occurs=1),
        Integer(min_occurs=1),
        _in_message_name=clark("rdv:registerInput"),
        _out_message_name=clark("rdv:registerResponse"),
        _returns=Integer(min_occurs=1),
        _out_variable_name="rank",
        _throws=throws(errors.ResourceUnknownFault, errors.RankTakenFault, errors.CapacityReachedFault),
    )
    async def register(ctx: Context, data: bytes, rank: int) -> int:
        return await jobs.register(ctx.udc, ctx.key, rank, data)

    @rpc(
        Boolean(default=False),
        Boolean(default=True),
        Boolean(default=False),
        _args=["destroyAfterCleanup", "continueNotifying", "destroyDelegatedCredentials"],
        _in_message_name=clark("term:terminate"),
        _out_message_name=clark("term:terminateResponse"),
        _returns=Boolean(min_occurs=1),
        _out_variable_name="terminationCompleted",
        _throws=throws(errors.ResourceUnknownFault),
    )
    async def terminate(ctx: Context, destroy: bool, notify: bool, destroy_credentials: bool) -> bool:
        return await jobs.terminate(
            ctx.udc, ctx.key, destroy=destroy, silence=not notify, destroy_credentials=destroy_credentials
        )


class ManagedExecutableJobPortType(ManagedJobPortType):
    """The WSDL gives it its own property document. The service goes by the job, whatever address it is asked at."""


class ManagedMultiJobPortType(ManagedJobPortType):
    """The same holds for this one."""
