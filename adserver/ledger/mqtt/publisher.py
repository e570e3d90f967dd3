"""The publisher of events, contracts' states and the node's status.

It reads events from the store, publishes them, and only then moves the store's cursor, so each is
published at least once.
"""

import asyncio
import logging
import math
import os
import socket
import ssl
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any, Protocol
from urllib.parse import quote

import aiomqtt
import msgspec
import numpy as np
from aiomqtt import ProtocolVersion

from adserver.config.schema import MqttConfig
from adserver.core.catalog import Catalog
from adserver.core.fields import Floats
from adserver.errors import StoreError
from adserver.ledger.events import type_of
from adserver.ledger.ledger import Ledger
from adserver.ledger.mqtt.connection import TIMEOUT_SECONDS, MqttClient, new_client

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.05
_RECONNECT_SECONDS = 0.5
_STATE_SECONDS = 1.0
_SIGN_OFF_SECONDS = 2.0
_BATCHES_PER_READ = 100
_REFUSED_SECONDS = 2.0  # Before a refused event is tried again.
_REFUSED_RETAINED_SECONDS = 60  # Before a refused retained message is.
_UNSUPPORTED_PROTOCOL = 1, 132  # In the codes of MQTT 3 and of MQTT 5.
_TIMEOUTS_BEFORE_MQTT_3 = 3  # Some older brokers just hang up on MQTT 5.

_Message = tuple[str, bytes]  # A topic and a payload.


class StateSource(Protocol):
    """A source of the contracts' states. `accounts.contract_rows.ContractStates` is the one."""

    def versions(self) -> Floats: ...

    def states(self, contract_ids: Sequence[str]) -> list[dict[str, Any]]: ...


class Publisher:
    """A node's task that keeps a connection to the broker, and publishes through it.

    Every node publishes its own status. Only one at a time publishes events and states.
    """

    def __init__(
        self, config: MqttConfig, tls: ssl.SSLContext | None, ledger: Ledger, contracts: StateSource
    ) -> None:
        self._config = config
        self._contracts = contracts
        self._tls = tls
        self._ledger = ledger
        self._node = socket.gethostname() + (f"-{os.getpid()}" if ledger.store.shared else "")
        self._status_topic = f"{config.prefix}/nodes/{quote(self._node, safe='')}"
        self._states: tuple[Catalog, Floats] | None = None  # As last published.
        self._last_error: str | None = None
        self._refusals = BrokerRefusals()

    async def run(self) -> None:
        """Publish until cancelled, through any outage of broker or store."""
        protocol = ProtocolVersion.V5
        timeouts = 0
        while True:
            will = aiomqtt.Will(self._status_topic, self._status("offline"), qos=1, retain=True)
            try:
                async with new_client(self._config, self._tls, will, protocol) as client:
                    protocol = ProtocolVersion.V5  # The next broker may be newer.
                    timeouts = 0
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                if "timed out" in str(error):
                    timeouts += 1
                unsupported = getattr(error, "rc", None) in _UNSUPPORTED_PROTOCOL
                silent = timeouts >= _TIMEOUTS_BEFORE_MQTT_3
                if protocol is ProtocolVersion.V5 and (unsupported or silent):
                    protocol = ProtocolVersion.V311
                    continue

                protocol = ProtocolVersion.V5
                timeouts = timeouts % _TIMEOUTS_BEFORE_MQTT_3
                if str(error) != self._last_error and not self._refusals.stuck:
                    log.warning("MQTT: %s; events wait in the store", error)
                self._last_error = str(error)

            task = asyncio.current_task()
            if task and task.cancelling():
                return  # A failed disconnect took the place of the cancellation.
            await asyncio.sleep(_REFUSED_SECONDS if self._refusals.stuck else _RECONNECT_SECONDS)

    async def _serve(self, client: MqttClient) -> None:
        """Publish over one connection until it breaks or the task is cancelled."""
        await self._retain(client, "nodes", [(self._status_topic, self._status("online"))])
        self._last_error = None
        self._states = None  # A restarted broker may have forgotten them.

        # Nothing is subscribed, so this ends only by raising, when the connection breaks.
        broken = asyncio.ensure_future(anext(client.messages))
        work = asyncio.create_task(self._publish_forever(client))
        try:
            done, _ = await asyncio.wait((broken, work), return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except asyncio.CancelledError:
            work.cancel()
            await self._sign_off(client)
            raise
        finally:
            broken.cancel()
            work.cancel()
            await asyncio.gather(broken, work, return_exceptions=True)

    async def _publish_forever(self, client: MqttClient) -> None:
        states_due = 0.0
        while True:
            published = None
            with suppress(StoreError):
                published = await self._publish_events(client)
            if published is None:
                self._states = None  # Another node publishes them meanwhile.
            elif monotonic() >= states_due:
                await self._publish_states(client)
                states_due = monotonic() + _STATE_SECONDS
            if (published or 0) < _BATCHES_PER_READ:
                await asyncio.sleep(_REFUSED_SECONDS if self._refusals.stuck else _IDLE_SECONDS)

    async def _publish_events(self, client: MqttClient) -> int | None:
        """Publish some batches, and return how many. None if that is not this node's job now."""
        self._ledger.require_healthy()
        store = self._ledger.store
        prefix = self._config.prefix
        position = await store.lead_publishing()
        if position is None:
            return None

        batches = await store.events(position, _BATCHES_PER_READ)
        if batches:
            events = (event for batch in batches for event in batch.events)
            messages = [(f"{prefix}/{type_of(event)}s", event) for event in events]
            if not await self._deliver_events(client, position, messages):
                return 0
            await store.mark_published(batches[-1].position)
        return len(batches)

    async def _deliver_events(
        self, client: MqttClient, position: int, messages: list[_Message]
    ) -> bool:
        """Send the events that follow `position`, and return whether the broker took them all.

        After a refusal they go one by one, so that only the refused one is tried again.
        """
        refusals = self._refusals
        if refusals.stuck is None:
            refused = partial(refusals.note_event, position, 0, None)
            return await _publish(client, messages, refused)

        stuck_position, accepted = refusals.stuck
        first = accepted if stuck_position == position else 0
        for at in range(first, len(messages)):
            topic, _ = messages[at]
            refused = partial(refusals.note_event, position, at, topic)
            if not await _publish(client, [messages[at]], refused):
                return False
        refusals.stuck = None
        return True

    async def _retain(self, client: MqttClient, what: str, messages: list[_Message]) -> bool:
        """Send retained messages, and return whether the broker took them all.

        Events do not wait for these, so refused ones are only tried again now and then.
        """
        refused = partial(self._refusals.note_retained, what)
        return self._refusals.allow(what) and await _publish(client, messages, refused, retain=True)

    async def _publish_states(self, client: MqttClient) -> None:
        """Publish the state of each contract that has changed since it was last published."""
        catalog = self._ledger.engine.books.catalog
        versions = self._contracts.versions()
        changed = list(catalog.position)
        if self._states and self._states[0] is catalog:
            changed = [changed[at] for at in np.flatnonzero(versions != self._states[1])]

        rows = self._contracts.states(changed) if changed else []
        states = [(self._contract_topic(row["id"]), msgspec.json.encode(row)) for row in rows]
        if await self._retain(client, "contracts", states):
            self._states = catalog, versions

    async def _sign_off(self, client: MqttClient) -> None:
        """Say that the node is offline, and publish what is left if that is quick."""
        with suppress(TimeoutError, StoreError, aiomqtt.MqttError):
            async with asyncio.timeout(_SIGN_OFF_SECONDS):
                await self._retain(client, "nodes", [(self._status_topic, self._status("offline"))])
                while published := await self._publish_events(client):
                    pass
                if published is not None:
                    await self._publish_states(client)

    def _contract_topic(self, contract_id: str) -> str:
        return f"{self._config.prefix}/contracts/{quote(contract_id, safe='')}"

    def _status(self, status: str) -> bytes:
        return msgspec.json.encode({"node": self._node, "status": status})


async def _publish(
    client: MqttClient,
    messages: list[_Message],
    refused: Callable[[str], None],
    retain: bool = False,
) -> bool:
    """Send in order through a sliding window, and return whether the broker took them all."""
    reasons: list[str] = []

    def on_refusal(reason: str) -> None:
        reasons.append(reason)
        refused(reason)  # At once, because some brokers hang up next.

    client.on_refusal = on_refusal
    loop = asyncio.get_running_loop()
    waiting = enumerate(messages)

    async def send() -> None:
        for number, message in waiting:
            if number % client.window == 0 and not progress.expired():
                progress.reschedule(loop.time() + TIMEOUT_SECONDS)
            await client.publish(*message, qos=1, retain=retain, timeout=math.inf)

    try:
        async with asyncio.timeout(TIMEOUT_SECONDS) as progress:
            senders = (send() for _ in messages[: client.window])
            results = await asyncio.gather(*senders, return_exceptions=True)
    except TimeoutError:
        raise aiomqtt.MqttError("the broker did not acknowledge in time") from None

    for result in results:
        if result:
            raise result
    return not reasons


class BrokerRefusals:
    """A record of what the broker has refused: to log it once, and to know what to retry."""

    def __init__(self) -> None:
        self.stuck: tuple[int, int] | None = None  # A position, and how many after it were taken.
        self._refused_at: dict[str, float] = {}

    def note_event(self, position: int, accepted: int, topic: str | None, reason: str) -> None:
        """Note that an event was refused, after `accepted` of those that follow `position`.

        `topic` is None where several were in flight, so that it is not known which one it was.
        """
        self.stuck = position, accepted
        if topic:
            self._note(topic, f"{reason}; events wait in the store")

    def note_retained(self, what: str, reason: str) -> None:
        """Note that a retained message was refused. `what` is "nodes" or "contracts"."""
        self._note(what, reason)

    def allow(self, what: str) -> bool:
        """Whether these retained messages may be sent: not soon after a refusal."""
        refused_at = self._refused_at.get(what)
        return refused_at is None or monotonic() > refused_at + _REFUSED_RETAINED_SECONDS

    def _note(self, what: str, reason: str) -> None:
        if what not in self._refused_at:
            log.warning("MQTT: the broker refuses %s: %s", what, reason)
        self._refused_at[what] = monotonic()
