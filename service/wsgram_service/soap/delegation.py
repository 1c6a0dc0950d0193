"""The port types of GT4.0's delegation service."""

from collections.abc import Sequence
from datetime import datetime

from wsgram.model import errors
from wsgram.model.endpoint import Endpoint
from wsgram.wire.markup import Markup, nillable
from wsgram.wire.names import NAMESPACES, clark
from wsgram.wire.tokens import write_token
from wsgram_service.api import credentials
from wsgram_service.api.calls import Call
from wsgram_service.soap.context import Context
from wsgram_service.soap.faults import throws
from wsgram_service.soap.lifetime import ResourceLifetime, current_time
from wsgram_service.soap.properties import PropertyDocument, ResourceProperties
from wsgram_service.soap.spyne_core import XmlData, rpc
from wsgram_service.soap.types import EndpointReference, SecurityToken


async def _certificate_chain(call: Call, _resource: None) -> Markup:
    return write_token("dlg:CertificateChain", await credentials.offer(call))


_OF_FACTORY = PropertyDocument[None]("dlg:RPSet", {"dlg:CertificateChain": _certificate_chain})
_OF_CREDENTIAL = PropertyDocument[datetime](
    "dlg:DelegationPortTypeGTWSDLResourceProperties",
    {"wsrl:CurrentTime": current_time, "wsrl:TerminationTime": lambda _, end: nillable("wsrl:TerminationTime", end)},
)


class DelegationFactoryPortType(ResourceProperties):
    @staticmethod
    async def resource(
        call: Call, key: str | None, wanted: Sequence[str] | None
    ) -> tuple[PropertyDocument[None], None]:
        return _OF_FACTORY, None

    @rpc(
        XmlData(SecurityToken),
        _in_message_name=clark("wst:RequestSecurityToken"),
        _out_message_name=clark("wst:RequestSecurityTokenResponse"),
        _returns=EndpointReference(min_occurs=1, sub_ns=NAMESPACES["wsa"]),
        _out_variable_name="EndpointReference",
        _throws=throws(),
    )
    async def RequestSecurityToken(ctx: Context, pki_path: bytes) -> Endpoint:
        return await credentials.delegate(ctx.udc, pki_path)


class DelegationPortType(ResourceLifetime, ResourceProperties):
    resources = credentials

    @staticmethod
    async def resource(
        call: Call, key: str | None, wanted: Sequence[str] | None
    ) -> tuple[PropertyDocument[datetime], datetime]:
        return _OF_CREDENTIAL, await credentials.termination_time(call, key)

    @rpc(
        XmlData(SecurityToken),
        _in_message_name=clark("dlg:refreshRequest"),
        _out_message_name=clark("dlg:voidElemType"),
        _throws=throws(errors.ResourceUnknownFault),
    )
    async def refresh(ctx: Context, pki_path: bytes) -> None:
        await credentials.refresh(ctx.udc, ctx.key, pki_path)
