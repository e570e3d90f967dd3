"""Follow the published stream as lines of text."""

import asyncio
import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import aiomqtt

from adserver.config.schema import MqttConfig
from adserver.ledger.mqtt.connection import new_client, tls_context

log = logging.getLogger(__name__)


async def watch(config: MqttConfig, show: Callable[[str], None], *, raw: bool) -> None:
    """Pass each published message to `show` as one line, until cancelled.

    It reconnects as needed. With `raw`, the line is the message's own text.
    """
    tls = await asyncio.to_thread(tls_context, config)
    while True:
        try:
            async with new_client(config, tls) as client:
                await client.subscribe(f"{config.prefix}/#", qos=1)
                async for message in client.messages:
                    topic = message.topic.value.removeprefix(config.prefix + "/")
                    text = message.payload.decode(errors="replace")
                    line = text if raw else _describe(topic, text)
                    show(_printable(line))
        except aiomqtt.MqttError as error:
            log.warning("MQTT: %s; trying again", error)
            await asyncio.sleep(2)


def _printable(line: str) -> str:
    """Escape control characters: slot ids come from browsers, and must not drive the terminal."""
    return "".join(c if c.isprintable() else f"\\u{ord(c):04x}" for c in line)


def _describe(topic: str, text: str) -> str:
    """A short line about an event. Any other message is shown whole, after its topic."""
    try:
        event = json.loads(text)
        clock = f"{datetime.fromtimestamp(event['time'], UTC):%H:%M:%S}"
        ads = ", ".join(map(_describe_ad, event.get("ads", [event])))
        return f"{clock}  {event['type']:<10}  {event['id']}  {ads}"
    except (ValueError, LookupError, TypeError, OverflowError):
        return f"{topic}  {text}"


def _describe_ad(ad: dict[str, Any]) -> str:
    price = f" at {ad['price']:g}" if ad.get("price") else ""
    buyer = ad.get("contract") or ad.get("exchange") or ad["source"]
    return f"{ad['slot']}: {buyer}{price}"
