"""Opening a socket, directly or through a proxy, and the test of whether an address is public."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import TypeAlias

from adserver.demand.http.endpoint import Endpoint, Proxy

_SECONDS_BEFORE_NEXT_ADDRESS = 2.0

Resolver: TypeAlias = Callable[[str], Awaitable[list[str]]]

_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Protocol assignments, which older Pythons call global, and Azure's address for its own services.
_NOT_PUBLIC = ip_network("192.0.0.0/24"), ip_network("168.63.129.16/32")


class NotPublicError(OSError):
    """The refusal to connect to a host that must be public, and has an address that is not."""


async def connect(endpoint: Endpoint, proxy: Proxy | None, resolve: Resolver) -> socket.socket:
    """A socket that is connected to the endpoint, or to the proxy that leads there.

    The addresses that are checked are the ones connected to, so DNS cannot swap them.
    """
    found = []
    if endpoint.public_only or not proxy:
        found = await _addresses(endpoint.host, resolve)
    if endpoint.public_only and not all(map(is_public, found)):
        raise NotPublicError(f"{endpoint.host} has an address that is not public")
    if not proxy:
        return await _connect_to_any(found, endpoint.port)

    connected = await _connect_to_any(await _addresses(proxy.host, resolve), proxy.port)
    try:
        if endpoint.secure:
            await proxy.tunnel(connected, endpoint.host, endpoint.port)
    except BaseException:
        connected.close()
        raise
    return connected


async def _addresses(host: str, resolve: Resolver) -> list[str]:
    """A host's IP addresses. One that is an address already needs no look-up."""
    try:
        socket.inet_pton(_family(host), host)
    except OSError:
        if found := await resolve(host):
            return found
        raise OSError(f"{host} has no address") from None
    return [host]


async def _connect_to_any(found: list[str], port: int) -> socket.socket:
    for address in found[:-1]:
        try:
            async with asyncio.timeout(_SECONDS_BEFORE_NEXT_ADDRESS):
                return await _connect_to(address, port)
        except OSError:
            continue
    return await _connect_to(found[-1], port)


async def _connect_to(address: str, port: int) -> socket.socket:
    opened = socket.socket(_family(address), socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        opened.setblocking(False)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(opened, (address, port))
    except BaseException:
        opened.close()
        raise
    return opened


def _family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


async def system_resolver(host: str) -> list[str]:
    """A host's IP addresses, as the operating system gives them."""
    found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return [str(address[0]) for *_, address in found]


def is_public(text: str) -> bool:
    """Whether an IP address is on the public internet, as is any IPv4 address that it wraps."""
    address = ip_address(text)
    if isinstance(address, IPv6Address):
        inner = address.ipv4_mapped or address.sixtofour
        if address in _NAT64:
            inner = IPv4Address(address.packed[-4:])
        if inner is None:
            return address in _GLOBAL_UNICAST and address.is_global
        address = inner
    listed = any(address in network for network in _NOT_PUBLIC)
    return address.is_global and not address.is_multicast and not listed


def may_be_public(host: str) -> bool:
    """Whether a host name or address could be public, as far as can be told without DNS."""
    try:
        return is_public(host)
    except ValueError:
        domain, _, top = host.rstrip(".").rpartition(".")
        return bool(domain) and top[:1].isalpha() and top not in ("localhost", "local", "internal")
