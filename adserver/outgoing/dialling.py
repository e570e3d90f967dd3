"""Open a socket to an endpoint, directly or through a proxy."""

import asyncio
import socket

from adserver.outgoing import addresses
from adserver.outgoing.addresses import Resolver
from adserver.outgoing.endpoint import Endpoint
from adserver.outgoing.proxy import Proxy

_SECONDS_FOR_EACH_BUT_THE_LAST = 2.0


class NotPublicError(OSError):
    pass


async def dial(endpoint: Endpoint, proxy: Proxy | None, resolve: Resolver) -> socket.socket:
    """The addresses that are checked are the ones connected to, so DNS cannot swap them."""
    found = await _addresses(endpoint.host, resolve) if endpoint.public_only or not proxy else []
    if endpoint.public_only and not all(map(addresses.is_public, found)):
        raise NotPublicError(f"{endpoint.host} has an address that is not public")
    if not proxy:
        return await _connect(found, endpoint.port)
    connected = await _connect(await _addresses(proxy.host, resolve), proxy.port)
    try:
        if endpoint.secure:
            await proxy.tunnel(connected, endpoint.host, endpoint.port)
    except BaseException:
        connected.close()
        raise
    return connected


async def _addresses(host: str, resolve: Resolver) -> list[str]:
    try:
        socket.inet_pton(_family(host), host)
    except OSError:
        if found := await resolve(host):
            return found
        raise OSError(f"{host} has no address") from None
    return [host]


async def _connect(found: list[str], port: int) -> socket.socket:
    for address in found[:-1]:
        try:
            async with asyncio.timeout(_SECONDS_FOR_EACH_BUT_THE_LAST):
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
