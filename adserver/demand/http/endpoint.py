"""Where a request goes: a URL with its request head, and the proxy that may lead there."""

import asyncio
import base64
import re
import socket
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from string import punctuation
from urllib.parse import quote, unquote, urlsplit

from adserver.inputs.urls import CALLABLE_URL

_HEADERS = {"user-agent": "adserver", "accept-encoding": "gzip"}
_UNPRINTABLE = re.compile(r"[^!-~]")

_LONGEST_HEAD = 16_384


class Proxy:
    """An HTTP proxy, with its credentials and the hosts that bypass it."""

    def __init__(self, url: str, except_hosts: Sequence[str] = ()) -> None:
        parts = urlsplit(url)
        self.host = parts.hostname or ""
        self.port = parts.port or 80
        self.header = b""
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self.header = b"proxy-authorization: Basic %b\r\n" % base64.b64encode(login.encode())
        self._except_hosts = [host.strip("[]").lower() for host in except_hosts]

    def serves(self, host: str) -> bool:
        """Whether calls to this host go through the proxy."""
        return not any(fnmatchcase(host, pattern) for pattern in self._except_hosts)

    async def tunnel(self, connected: socket.socket, host: str, port: int) -> None:
        """Have the proxy join a socket to that host. Raises OSError if it will not."""
        loop = asyncio.get_running_loop()
        target = (f"[{host}]:{port}" if ":" in host else f"{host}:{port}").encode()
        request = b"CONNECT %b HTTP/1.1\r\nhost: %b\r\n%b\r\n" % (target, target, self.header)
        await loop.sock_sendall(connected, request)

        head = b""
        while b"\r\n\r\n" not in head:
            more = await loop.sock_recv(connected, 4096) if len(head) <= _LONGEST_HEAD else b""
            if not more:
                raise OSError("the proxy gave no answer to CONNECT")
            head += more

        status = head.partition(b"\r\n")[0].partition(b" ")[2]
        if not status.startswith(b"2"):
            raise OSError(f"the proxy answered {status[:80].decode('ascii', 'replace')}")


class Endpoint:
    """A URL to call, parsed once into its host, its port and the head of a request.

    Anything but a plain http or https URL raises ValueError. With `public_only`, it is called only
    at addresses on the public internet.
    """

    __slots__ = ("_authority", "_head", "host", "port", "public_only", "secure", "url")

    def __init__(
        self, url: str, headers: Mapping[str, str] | None = None, *, public_only: bool = False
    ) -> None:
        parts = CALLABLE_URL.fullmatch(url)
        if not parts:
            raise ValueError("not an http or https URL")
        self.url = url
        self.public_only = public_only
        self._authority = parts["authority"]
        self.secure, self.host, self.port = origin_of(parts)

        target = parts["target"] or ""
        if _UNPRINTABLE.search(target):  # Spaces and line breaks must not get into the head.
            target = quote(target, safe=punctuation)
        fields = {"host": self._authority, **_HEADERS, **(headers or {})}
        lines = "".join([f"{name}: {value}\r\n" for name, value in fields.items()])
        self._head = f"/{target.removeprefix('/')} HTTP/1.1\r\n{lines}".encode()

    def message(self, body: bytes | None, proxy: Proxy | None = None) -> bytes:
        """The bytes of a request: a POST of `body`, or without one a GET."""
        head = self._head
        if proxy and not self.secure:
            head = b"http://%b%b%b" % (self._authority.encode(), head, proxy.header)
        if body is None:
            return b"GET %b\r\n" % head
        return b"POST %bcontent-length: %d\r\n\r\n%b" % (head, len(body), body)


def origin_of(parts: re.Match[str]) -> tuple[bool, str, int]:
    """Whether a match of CALLABLE_URL is secure, and its host and port."""
    secure = len(parts["scheme"]) == len("https")
    host = parts["host"].strip("[]").lower()
    default_port = 443 if secure else 80
    return secure, host, int(parts["port"] or default_port)
