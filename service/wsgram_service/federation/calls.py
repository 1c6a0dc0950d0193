"""Calls to other GRAM services in a user's name, with a credential that the user has delegated to this one."""

import time
from contextlib import nullcontext
from datetime import timedelta

from twisted.internet.defer import DeferredSemaphore

from wsgram.gsi import proxies
from wsgram.gsi.credentials import own_credential
from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import CredentialError
from wsgram.wire import dom, names
from wsgram.wire.dom import Element
from wsgram.wire.endpoints import read_endpoint
from wsgram.wire.envelope import read_envelope, write_request
from wsgram.wire.faults import raise_soap_fault
from wsgram.wire.markup import Markup, qname
from wsgram.wire.tokens import read_token, write_token
from wsgram_service.outgoing.peer import Peer
from wsgram_service.store import credentials
from wsgram_service.store.database import Database
from wsgram_service.tasks.messages import NetworkRule

_CALL_SECONDS = 100.0
_MOST_BYTES = 16 * 2**20
_AT_ONCE = 8  # requests to one service for one user, beside these:
_LONG_POLLS = ("wg:waitForChange", "wg:readOutput")
_MOST_KEPT = 256
_AS_LONG_AS_ITS_SIGNER = timedelta(days=3650)


class PeerCalls:
    """`key` names the owner's delegated credential."""

    def __init__(self, database: Database, rule: NetworkRule, trust: str | None) -> None:
        self._database = database
        self._rule = rule
        self._trust = trust
        self._peers: dict[tuple[str, str, bytes | None], tuple[Peer, DeferredSemaphore]] = {}
        self._delegated: dict[tuple[str, bytes], Endpoint] = {}

    async def call(self, owner: str, key: str | None, endpoint: Endpoint, operation: str, body: Markup) -> Element:
        pem = await self._pem(owner, key) if endpoint.address.startswith("https:") else None
        where = (owner, endpoint.address, pem)
        if where not in self._peers:
            if len(self._peers) >= _MOST_KEPT:
                self._peers.clear()
            self._peers[where] = Peer(endpoint.address, self._rule, pem, self._trust), DeferredSemaphore(_AT_ONCE)
        (peer, turns), request = self._peers[where], write_request(endpoint, operation, body)
        async with nullcontext() if operation in _LONG_POLLS else turns:
            _, answer = await peer.post(names.action(operation), request, _CALL_SECONDS, _MOST_BYTES)
        reply = read_envelope(dom.parse(answer)).body
        raise_soap_fault(reply)
        return reply

    async def delegate(self, owner: str, key: str, factory: Endpoint) -> Endpoint:
        """A limited proxy at that factory's service, for its transfers. Sub-jobs share it until it expires."""
        pem = await self._pem(owner, key)
        address = factory.address.rstrip("/").rpartition("/")[0] + "/" + names.DELEGATION_FACTORY
        if (address, pem) not in self._delegated:
            get, ask, there = "wsrp:GetResourceProperty", "wst:RequestSecurityToken", Endpoint(address)
            offer = await self.call(owner, key, there, get, qname(get, "dlg:CertificateChain"))
            public_key = proxies.decode_path(read_token(dom.required(offer, "CertificateChain")))[0].public_key()
            chain = proxies.sign_proxy(own_credential(pem), public_key, _AS_LONG_AS_ITS_SIGNER, limited=True)
            answer = await self.call(owner, key, there, ask, write_token(ask, proxies.encode_path(chain)))
            if len(self._delegated) >= _MOST_KEPT:
                self._delegated.clear()
            self._delegated[address, pem] = read_endpoint(dom.required(answer, "EndpointReference"))
        return self._delegated[address, pem]

    async def _pem(self, owner: str, key: str | None) -> bytes:
        found = await self._database.read(credentials.find, owner, [key], time.time()) if key else {}
        if key not in found:
            raise CredentialError("a sub-job at another service needs a delegated credential that has not expired")
        return found[key].pem.encode()
