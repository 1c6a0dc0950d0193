"""DelegationFactoryPortType and DelegationPortType. The caller signs a proxy for a key that never leaves here."""

import time
import uuid

from wsgram.model.endpoint import DELEGATION_KEY
from wsgram.model.errors import LimitExceededFault, ResourceUnknownFault, TerminationTimeChangeRejectedFault
from wsgram.wire import names
from wsgram.wire.endpoints import service_endpoint, write_endpoint
from wsgram.wire.markup import Markup, element
from wsgram.wire.reading import Element
from wsgram.wire.tokens import read_token, write_token
from wsgram_service.jobs.publishing import moment
from wsgram_service.loop import in_thread
from wsgram_service.soap import lifetime, properties
from wsgram_service.soap.call import Call
from wsgram_service.soap.properties import Properties
from wsgram_service.store import credentials
from wsgram_service.store.credentials import Credential


async def delegate(call: Call, body: Element) -> Markup:
    core, credential = call.core, await _accepted(call, str(uuid.uuid4()), body)
    most = core.config.limits.credentials_per_user
    if not await core.database.write(credentials.insert, credential, most):
        raise LimitExceededFault(f"you are at limits.credentials_per_user, {most}; destroy some")
    core.sweeper.wake_by(credential.terminates)
    call.key = credential.id
    endpoint = service_endpoint(call.origin, names.DELEGATION, credential.id, DELEGATION_KEY)
    return element("wst:RequestSecurityTokenResponse", write_endpoint("wsa:EndpointReference", endpoint))


async def refresh(call: Call, body: Element) -> Markup:
    """The resource then lasts as long as the new proxy, and running jobs get that proxy."""
    credential = await _accepted(call, (await _find(call)).id, body)
    await call.core.database.write(credentials.update, credential)
    call.core.sweeper.wake_by(credential.terminates)
    await call.core.dispatcher.refresh(credential)
    return element("dlg:voidElemType")


async def _accepted(call: Call, key: str, body: Element) -> Credential:
    authenticated = call.core.gate.context() is not None
    delegated = await in_thread(call.core.delegation_keys.accept, call.owner, read_token(body), authenticated)
    expires = delegated.expires.timestamp()
    return Credential(key, call.owner, delegated.pem, expires, expires)


async def _offer(call: Call, owner: str) -> Markup:
    return write_token("dlg:CertificateChain", await in_thread(call.core.delegation_keys.offer, owner))


async def _owner(call: Call) -> str:
    return call.owner


async def _find(call: Call) -> Credential:
    key = call.key or ""
    found = await call.core.database.read(credentials.find, call.owner, [key], time.time())
    if key not in found or call.sender.token_job:
        raise ResourceUnknownFault(f'there is no delegated credential "{key[:100]}"')
    return found[key]


async def _destroy(call: Call, credential: Credential) -> None:
    await call.core.database.write(credentials.remove, call.owner, credential.id)


async def _set_termination(call: Call, credential: Credential, asked: float | None) -> float:
    if asked is not None and asked > credential.expires:
        raise TerminationTimeChangeRejectedFault(
            f"the proxy expires at {moment(credential.expires):%FT%TZ}; refresh it"
        )
    changed = credential._replace(terminates=asked or credential.expires)
    await call.core.database.write(credentials.set_termination, changed)
    return changed.terminates


_FACTORY_PROPERTIES = Properties[str]("dlg:RPSet", {"dlg:CertificateChain": _offer})
_PROPERTIES = Properties[Credential](
    "dlg:DelegationPortTypeGTWSDLResourceProperties",
    {"wsrl:CurrentTime": lifetime.current_time, "wsrl:TerminationTime": lifetime.termination_time},
)
FACTORY = {"wst:RequestSecurityToken": delegate, **properties.operations(_owner, lambda _: _FACTORY_PROPERTIES)}
RESOURCE = {
    "dlg:refreshRequest": refresh,
    **properties.operations(_find, lambda _: _PROPERTIES),
    **lifetime.operations(_find, _destroy, _set_termination),
}
