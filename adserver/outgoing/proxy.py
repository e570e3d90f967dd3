"""An outgoing HTTP proxy."""

import asyncio
import base64
import socket
from collections.abc import Sequence
from fnmatch import fnmatchcase
from urllib.parse import unquote, urlsplit

_LONGEST_HEAD = 16_384


class Proxy:
    def __init__(self, url: str, except_hosts: Sequence[str] = ()) -> None:
        parts = urlsplit(url)
        self.host, self.port = parts.hostname or "", parts.port or 80
        self.header = b""
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self.header = b"proxy-authorization: Basic %b\r\n" % base64.b64encode(login.encode())
        self._except_hosts = [host.strip("[]").lower() for host in except_hosts]

    def serves(self, host: str) -> bool:
        return not any(fnmatchcase(host, pattern) for pattern in self._except_hosts)

    async def tunnel(self, connected: socket.socket, host: str, port: int) -> None:
        """Have the proxy join a socket to that host. Raises OSError if it will not."""
        loop, head = asyncio.get_running_loop(), b""
        target = (f"[{host}]:{port}" if ":" in host else f"{host}:{port}").encode()
        request = b"CONNECT %b HTTP/1.1\r\nhost: %b\r\n%b\r\n" % (target, target, self.header)
        await loop.sock_sendall(connected, request)
        while b"\r\n\r\n" not in head:
            if len(head) > _LONGEST_HEAD or not (more := await loop.sock_recv(connected, 4096)):
                raise OSError("the proxy gave no answer to CONNECT")
            head += more
        status = head.partition(b"\r\n")[0].partition(b" ")[2]
        if not status.startswith(b"2"):
            raise OSError(f"the proxy answered {status[:80].decode('ascii', 'replace')}")
