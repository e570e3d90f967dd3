"""The HTTP client: a pool of connections, with no queue, cookies, redirects or retries.

aiohttp's client cost about 40% of the server's throughput. It also drops a connection that misses a
deadline, so an exchange whose TLS handshake outlasts one auction would never be reached. Here a
late connection or reply is left to finish, and serves a later call.
"""

import asyncio
import errno
import ssl
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from time import monotonic

from adserver.demand.http.connecting import NotPublicError, Resolver, connect, system_resolver
from adserver.demand.http.connection import Connection, HttpFailure, HttpResult
from adserver.demand.http.endpoint import Endpoint, Proxy

_LATE_SECONDS = 2.0  # How long past its time-out a call is left to finish.
_IDLE_SECONDS = 50.0  # Long, so that a quiet site does not spend each auction on a handshake.
_SWEEP_SECONDS = 0.5
_TURNS_PER_CALL = 8
_MOST_GRACE_SECONDS = 1.0
_OUT_OF_RESOURCES = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, errno.EADDRNOTAVAIL}


class ConnectionPool:
    """An HTTP client that keeps its connections open, and opens another when none is idle."""

    def __init__(self, resolver: Resolver = system_resolver) -> None:
        self.resolver = resolver
        self.proxy: Proxy | None = None
        self._loop = asyncio.get_running_loop()
        self._idle: defaultdict[Hashable, list[Connection]] = defaultdict(list)
        self._connections: list[Connection] = []
        self._connecting: set[asyncio.Task[None]] = set()
        self._tls: asyncio.Future[ssl.SSLContext] | None = None
        self._longest_turn = 0.0  # Of the event loop, lately, in seconds.
        self._timing = False
        self._sweeper = self._loop.call_later(_SWEEP_SECONDS, self._sweep)

    async def request(
        self, endpoint: Endpoint, body: bytes | None, seconds: float, *, head_only: bool = False
    ) -> HttpResult:
        """POST `body`, or GET without one, and return the reply or a failure after `seconds`.

        If cancelled, the request may still be sent, and its reply is dropped.
        """
        reply: asyncio.Future[HttpResult] = self._loop.create_future()
        now = monotonic()
        if not self._timing:
            self._timing = True
            self._loop.call_soon(self._time_turn, now)

        proxy = self.proxy if self.proxy and self.proxy.serves(endpoint.host) else None
        idle = self._idle[_pool_key(endpoint, proxy)]
        message = endpoint.message(body, proxy)
        while idle:
            connection = idle.pop()
            if connection.open:
                connection.close_at = now + seconds + _LATE_SECONDS
                connection.send(message, reply, head_only=head_only)
                break
        else:
            send = partial(Connection.send, message=message, reply=reply, head_only=head_only)
            task = self._loop.create_task(self._connect(endpoint, proxy, send, reply, seconds))
            self._connecting.add(task)
            task.add_done_callback(self._connecting.discard)

        timer = self._loop.call_later(seconds, self._expire, reply, seconds, now + seconds)
        try:
            return await reply
        finally:
            timer.cancel()

    async def close(self) -> None:
        """Close every connection, and stop those that are being opened."""
        self._sweeper.cancel()
        for task in self._connecting:
            task.cancel()
        await asyncio.gather(*self._connecting, return_exceptions=True)
        for connection in self._connections:
            connection.close()
        await asyncio.sleep(0)  # The sockets close on the loop's next turn.

    def _expire(self, reply: asyncio.Future[HttpResult], seconds: float, due: float) -> None:
        """Time a request out, after a grace period for the lag of our own event loop."""
        # Connecting, writing and reading each wait for a turn of our own loop, which is not the
        # other side's fault. On a loop that keeps up, this adds a millisecond.
        self._longest_turn = max(self._longest_turn, monotonic() - due)
        delay = 0.001 + _TURNS_PER_CALL * self._longest_turn
        is_our_fault = delay > min(seconds, _MOST_GRACE_SECONDS)
        late = HttpFailure("timeout", "no answer in time", ours=is_our_fault)
        self._loop.call_later(min(_MOST_GRACE_SECONDS, delay), _give_up, reply, late)

    def _time_turn(self, started: float) -> None:
        self._longest_turn = max(self._longest_turn, monotonic() - started)
        self._timing = False

    async def _connect(
        self,
        endpoint: Endpoint,
        proxy: Proxy | None,
        send: Callable[[Connection], None],
        reply: asyncio.Future[HttpResult],
        seconds: float,
    ) -> None:
        """Open a connection and send the request on it, or keep it idle if that is too late."""

        def on_idle(connection: Connection) -> None:
            connection.close_at = monotonic() + _IDLE_SECONDS
            self._idle[key].append(connection)

        key = _pool_key(endpoint, proxy)
        try:
            tls = await self._tls_context() if endpoint.secure else None
            async with asyncio.timeout(seconds + _LATE_SECONDS):
                _, connection = await self._loop.create_connection(
                    lambda: Connection(on_idle),
                    sock=await connect(endpoint, proxy, self.resolver),
                    ssl=tls,
                    server_hostname=endpoint.host if tls else None,
                )
        except NotPublicError as error:
            return _give_up(reply, HttpFailure("forbidden", str(error)))
        except (OSError, ValueError, OverflowError) as error:
            if isinstance(error, TimeoutError) and not error.errno:
                return None  # The request's own time-out says whose fault that was.
            ours = getattr(error, "errno", None) in _OUT_OF_RESOURCES
            return _give_up(reply, HttpFailure("connection", str(error) or repr(error), ours))

        self._connections.append(connection)
        if not connection.open:
            return _give_up(reply, HttpFailure("connection", "the connection was closed at once"))
        if reply.done():
            return on_idle(connection)
        connection.close_at = monotonic() + seconds + _LATE_SECONDS
        return send(connection)

    async def _tls_context(self) -> ssl.SSLContext:
        self._tls = self._tls or self._loop.run_in_executor(None, ssl.create_default_context)
        return await asyncio.shield(self._tls)

    def _sweep(self) -> None:
        """Close the connections whose time is up, and forget the closed ones."""
        now = monotonic()
        self._longest_turn /= 2
        for connection in self._connections:
            if connection.open and connection.close_at <= now:
                connection.abandon()

        self._connections = [each for each in self._connections if each.open]
        for key, idle in list(self._idle.items()):
            idle[:] = (each for each in idle if each.open)
            if not idle:
                del self._idle[key]
        self._sweeper = self._loop.call_later(_SWEEP_SECONDS, self._sweep)


def _pool_key(endpoint: Endpoint, proxy: Proxy | None) -> Hashable:
    return endpoint.host, endpoint.port, endpoint.secure, endpoint.public_only, proxy


def _give_up(reply: asyncio.Future[HttpResult], failure: HttpFailure) -> None:
    if not reply.done():
        reply.set_result(failure)
