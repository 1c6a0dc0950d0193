"""Empties the outbox: at least once and in order for each subscription, and no consumer waits for another."""

import json
import logging
import time
from collections.abc import AsyncIterator, Hashable, Iterable
from contextlib import asynccontextmanager

from twisted.internet.defer import DeferredSemaphore

from wsgram.model.errors import CredentialError, UnavailableFault, UnreachableError
from wsgram.wire import names, reading
from wsgram.wire.envelope import write_request
from wsgram.wire.markup import Markup, element
from wsgram.wire.notification import SEQUENCE_HEADER, write_notify
from wsgram_service.agent.protocol import NetworkRule
from wsgram_service.config.settings import Config
from wsgram_service.links.outgoing import Peer
from wsgram_service.loop import in_own_thread, sleep, spawn
from wsgram_service.network import AddressRefusedError
from wsgram_service.notify import mail
from wsgram_service.security.gate import Gate
from wsgram_service.store import subscriptions
from wsgram_service.store.database import Database
from wsgram_service.store.subscriptions import MAIL_TOPIC, Owed, Subscription

log = logging.getLogger(__name__)
_PER_CONSUMER = 8  # connections
_PER_OWNER = 512
_STORE_RETRY_SECONDS = 1.0
#: However old its messages are, as after an outage of the service, a consumer gets this part of `give_up_seconds`.
_LEAST_PATIENCE = 1 / 24
_PIN = names.clark("wg:certificateSha256")


class Courier:
    def __init__(self, config: Config, database: Database, gate: Gate, rule: NetworkRule) -> None:
        self.delivered = self.failed = 0
        self._config = config
        self._database = database
        self._gate = gate
        self._rule = rule
        self._serving: dict[str, bool] = {}  # by subscription: whether to look again
        self._unrecorded: dict[str, int] = {}  # by subscription: the last message taken, until the store knows it
        self._turns: dict[Hashable, DeferredSemaphore] = {}
        self._peers: dict[Hashable, Peer] = {}

    async def recover(self) -> None:
        self.wake(await self._database.read(subscriptions.with_debts))

    def wake(self, keys: Iterable[str]) -> None:
        for key in keys:
            idle = key not in self._serving
            self._serving[key] = True
            if idle:
                spawn(self._serve(key))

    async def _serve(self, key: str) -> None:
        settings = self._config.notifications
        pause, give_up_at = settings.first_retry_seconds, None
        try:
            while self._serving[key]:
                self._serving[key] = False
                subscription, debts = await self._stored(key)
                if subscription is None or subscription.paused:
                    continue
                reached, problem = await self._deliver(subscription, debts)
                if reached:
                    pause, give_up_at = settings.first_retry_seconds, None
                    self._unrecorded[key] = reached
                    # The next message does not wait for this. If a crash loses it, the consumer gets a repeat.
                    spawn(self._record(key, reached))
                if problem is None:
                    continue
                if give_up_at is None:
                    # Counted from the message, so that restarts cannot keep a dead consumer's for ever.
                    queued = next(owed.queued for owed in debts if owed.sequence > reached)
                    patience = settings.give_up_seconds
                    give_up_at = max(queued + patience, time.time() + patience * _LEAST_PATIENCE)
                    log.warning("job %s: cannot notify subscription %s: %r", subscription.producer.key, key, problem)
                if time.time() >= give_up_at:
                    log.warning("job %s: gave up subscription %s", subscription.producer.key, key)
                    await self._database.write(subscriptions.remove, key)
                    return
                await sleep(pause)
                pause, self._serving[key] = min(pause * 2, settings.max_retry_seconds), True
        finally:
            del self._serving[key]

    async def _stored(self, key: str) -> tuple[Subscription | None, list[Owed]]:
        while True:
            try:
                return await self._database.read(subscriptions.owed, key, self._unrecorded.get(key, 0))
            except UnavailableFault:
                await sleep(_STORE_RETRY_SECONDS)

    async def _record(self, key: str, reached: int) -> None:
        """Tries until the disk takes it, or a later message's record stands for it."""
        while self._unrecorded.get(key) == reached:
            try:
                await self._database.write(subscriptions.delivered, key, reached)
            except UnavailableFault:
                await sleep(_STORE_RETRY_SECONDS)
            else:
                if self._unrecorded.get(key) == reached:
                    del self._unrecorded[key]

    async def _deliver(self, subscription: Subscription, debts: list[Owed]) -> tuple[int, str | None]:
        """The number of the last message that was taken, and why the next was not."""
        reached, owner = 0, subscription.owner
        address = MAIL_TOPIC if subscription.topic == MAIL_TOPIC else subscription.consumer.address
        try:
            for owed in debts:
                async with self._turn((owner, address), _PER_CONSUMER), self._turn(owner, _PER_OWNER):
                    await self._send(subscription, owed)
                reached = owed.sequence
                self.delivered += 1
        except Exception as error:
            # Any failure takes the way of retries to the stated end, so that no message stays in the store for ever.
            if not isinstance(error, OSError | CredentialError | AddressRefusedError):
                log.exception("notifying subscription %s went wrong", subscription.id)
            self.failed += 1
            return reached, str(error)
        return reached, None

    async def _send(self, subscription: Subscription, owed: Owed) -> None:
        consumer, seconds = subscription.consumer, self._config.notifications.timeout_seconds
        if subscription.topic == MAIL_TOPIC:
            letter = json.loads(owed.message)
            await in_own_thread(mail.send, self._config.mail, consumer.address.split(","), letter, seconds)
            return
        body = Markup(owed.message)
        if subscription.use_notify:
            body = write_notify(subscription.topic, subscription.producer, body)
        request = write_request(consumer, "wsnt:Notify", body, element(SEQUENCE_HEADER, owed.sequence))
        status, _ = await self._peer(subscription).post(names.action("wsnt:Notify"), request, seconds, 65536)
        if not 200 <= status < 300:
            raise UnreachableError(f"the consumer answered with status {status}")

    def _peer(self, subscription: Subscription) -> Peer:
        consumer = subscription.consumer
        pins = [reading.parse(each) for each in consumer.references if b"certificateSha256" in each]
        pinned = next((reading.text(node) for node in pins if node.tag == _PIN), None)
        credential = self._gate.credential
        key = (subscription.owner, consumer.address, pinned, credential)
        if key not in self._peers:
            if len(self._peers) >= 1024:
                del self._peers[next(iter(self._peers))]
            self._peers[key] = Peer(consumer.address, self._rule, credential, self._gate.trust, pinned)
        return self._peers[key]

    @asynccontextmanager
    async def _turn(self, key: Hashable, at_once: int) -> AsyncIterator[None]:
        turns = self._turns.get(key) or self._turns.setdefault(key, DeferredSemaphore(at_once))
        if not turns.tokens:
            await turns.acquire()
            await sleep(0)  # or a long queue of failures would unwind in one deep stack
        else:
            await turns.acquire()
        try:
            yield
        finally:
            turns.release()
            if turns.tokens == at_once:
                del self._turns[key]
