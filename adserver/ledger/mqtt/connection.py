"""The MQTT client, and how it is made from the configuration."""

import socket
import ssl
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote, urlsplit

import aiomqtt

from adserver.config.schema import MqttConfig
from adserver.errors import ConfigError

MAX_IN_FLIGHT = 128  # aiomqtt walks all pending messages for each new one.
TIMEOUT_SECONDS = 5

_KEEPALIVE_SECONDS = 10


def tls_context(config: MqttConfig) -> ssl.SSLContext | None:
    """The TLS settings for an `mqtts:` URL, or else None. It reads files, so it blocks."""
    if not config.url.startswith("mqtts:"):
        return None
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
        if config.cert_file:
            context.load_cert_chain(config.cert_file, config.key_file)
    except OSError as error:
        raise ConfigError(f"mqtt: cannot load ca_file, cert_file or key_file: {error}") from None
    return context


class MqttClient(aiomqtt.Client):
    """An aiomqtt client that keeps what MQTT 5 brokers say in their acknowledgements.

    It overrides two private methods, which is the project's one private use of a library, because
    aiomqtt 2.5 has no public way to either fact:

    - `publish` returns normally when the broker refuses a message, so the event would be marked as
      published, and lost. With Mosquitto 2.0 and an ACL that denies their topic, 100 of 100 events
      were lost without `_on_publish`, and none with it.
    - The broker's Receive Maximum is dropped. MQTT 5 lets a broker disconnect a client that has
      more messages in flight.
    """

    on_refusal: Callable[[str], None] | None = None  # Told why a message was turned down.
    window = MAX_IN_FLIGHT  # How many messages may wait for their acknowledgement.

    def _on_connect(self, *arguments: Any) -> None:
        properties = arguments[-1]
        receive_maximum = getattr(properties, "ReceiveMaximum", MAX_IN_FLIGHT)
        self.window = min(MAX_IN_FLIGHT, receive_maximum)
        super()._on_connect(*arguments)

    def _on_publish(self, *arguments: Any) -> None:
        reason = arguments[3]  # After paho's client, its user data and the message's id.
        if reason.is_failure and self.on_refusal:
            self.on_refusal(str(reason))
        super()._on_publish(*arguments)


def new_client(
    config: MqttConfig,
    tls: ssl.SSLContext | None,
    will: aiomqtt.Will | None = None,
    protocol: aiomqtt.ProtocolVersion = aiomqtt.ProtocolVersion.V311,
) -> MqttClient:
    """A client for the configured broker. It connects when `async with` enters it."""
    url = urlsplit(config.url)
    client = MqttClient(
        url.hostname or "",
        url.port or (8883 if tls else 1883),
        username=config.username or (url.username and unquote(url.username)),
        password=config.password or (url.password and unquote(url.password)),
        tls_context=tls,
        will=will,
        protocol=protocol,
        keepalive=_KEEPALIVE_SECONDS,
        timeout=TIMEOUT_SECONDS,
        max_inflight_messages=0,  # The publisher keeps its own window.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = 2 * MAX_IN_FLIGHT
    return client
