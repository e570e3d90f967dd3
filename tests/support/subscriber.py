"""Collect what a broker delivers."""

import asyncio
import json
import uuid
from collections import defaultdict
from contextlib import asynccontextmanager, suppress

import aiomqtt

from tests.support.servers import eventually


@asynccontextmanager
async def subscribed(broker, **options):
    """Messages by topic. The session is persistent, and outlasts a restart of the broker."""
    received, ready, name = defaultdict(list), asyncio.Event(), uuid.uuid4().hex
    inbox = asyncio.Queue()  # What a connection has acknowledged must outlast it.

    async def listen():
        while not asyncio.current_task().cancelling():
            client = aiomqtt.Client(
                "127.0.0.1",
                broker.port,
                identifier=name,
                clean_session=False,
                queue_type=lambda maxsize: inbox,
                **options,
            )
            with suppress(aiomqtt.MqttError):
                async with client:
                    await client.subscribe("#", qos=1)
                    ready.set()
                    async for message in client.messages:
                        assert message.qos == 1
                        received[message.topic.value].append(json.loads(message.payload))
            await asyncio.sleep(0.05)

    listener = asyncio.create_task(listen())
    try:
        await asyncio.wait_for(ready.wait(), 10)
        yield received
    finally:
        listener.cancel()
        with suppress(asyncio.CancelledError):
            await listener


async def all_delivered(broker, received):
    """Wait until the subscriber has all that the broker has taken so far. It keeps their order."""
    topic = uuid.uuid4().hex
    async with aiomqtt.Client("127.0.0.1", broker.port, timeout=30) as client:
        await client.publish(topic, "null", qos=1)
    await eventually(lambda: topic in received, 60)


def ids(events):
    return {event["id"] for event in events}


# Without this a killed broker forgets its subscribers. With it, it may still forget the messages
# that it acknowledged last, because it saves them only afterwards.
def persistent(folder):
    return (
        f"allow_anonymous true\npersistence true\npersistence_location {folder}/\n"
        "autosave_on_changes true\nautosave_interval 1"
    )
