"""Listening sockets, and an acceptor that takes every waiting connection at once.

uvloop takes one for each turn of the loop. On a busy node that leaves new visitors, beacons and
health checks in the kernel's queue for seconds, where they can be neither served nor refused.
"""

import asyncio
import errno
import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

log = logging.getLogger(__name__)

_BACKLOG = 4096
_ACCEPTED_AT_ONCE = 256
_PAUSE_SECONDS = 0.5


@contextmanager
def listening_sockets(host: str, port: int, *, shared: bool) -> Iterator[list[socket.socket]]:
    """Open a listening socket for each address of the host, until the exit. Raises OSError.

    With `shared`, other processes may listen on the same port.
    """
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    with ExitStack() as stack:
        sockets = []
        failure = OSError("it has no address")
        addresses = dict.fromkeys((family, address) for family, *_, address in found)
        for family, address in addresses:
            try:
                opened = socket.create_server(
                    address, family=family, backlog=_BACKLOG, reuse_port=shared
                )
            except OSError as error:
                if error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                    raise
                failure = error  # Such as localhost's IPv6 address, where that is turned off.
                continue
            opened.setblocking(False)
            sockets.append(stack.enter_context(opened))

        if not sockets:
            raise failure
        yield sockets


class Acceptor:
    """A reader of one listening socket, which gives each new connection a protocol.

    It starts when it is made, and pauses while the process is out of files or memory.
    """

    def __init__(self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
        self._listener = listener
        self._protocol_factory = protocol
        self._loop = asyncio.get_running_loop()
        self._connecting: set[asyncio.Task[None]] = set()
        self._pause: asyncio.TimerHandle | None = None
        self._resume()

    async def stop(self) -> None:
        """Accept no more connections, and wait until the accepted ones have their protocols."""
        if self._pause:
            self._pause.cancel()
        self._loop.remove_reader(self._listener.fileno())
        await asyncio.gather(*self._connecting)

    def _resume(self) -> None:
        self._loop.add_reader(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        for _ in range(_ACCEPTED_AT_ONCE):
            try:
                connection, _ = self._listener.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:  # Out of files or memory.
                log.error("cannot accept connections: %s", error.strerror)
                self._loop.remove_reader(self._listener.fileno())
                self._pause = self._loop.call_later(_PAUSE_SECONDS, self._resume)
                return

            task = self._loop.create_task(self._connect(connection))
            self._connecting.add(task)
            task.add_done_callback(self._connecting.discard)

    async def _connect(self, connection: socket.socket) -> None:
        try:
            await self._loop.connect_accepted_socket(self._protocol_factory, connection)
        except OSError:  # The client has gone already.
            connection.close()
