"""A URL, as the place to connect to and the request head to send there."""

import re
from collections.abc import Mapping
from string import punctuation
from urllib.parse import quote

from adserver.core.fields import HTTP_URL
from adserver.outgoing.proxy import Proxy

_HEADERS = {"user-agent": "adserver", "accept-encoding": "gzip"}
_UNPRINTABLE = re.compile(r"[^!-~]")


class Endpoint:
    """Raises ValueError for anything but a plain http or https URL.

    With `public_only`, it is called only at addresses on the public internet.
    """

    __slots__ = ("_authority", "_rest", "host", "port", "public_only", "secure", "url")

    def __init__(
        self, url: str, headers: Mapping[str, str] | None = None, *, public_only: bool = False
    ) -> None:
        parts = HTTP_URL.fullmatch(url)
        if not parts:
            raise ValueError("not an http or https URL")
        self.url, self.public_only, self._authority = url, public_only, parts["authority"]
        self.secure, self.host, self.port = origin_of(parts)

        target = parts["target"] or ""
        if _UNPRINTABLE.search(target):  # Spaces and line breaks must not get into the head.
            target = quote(target, safe=punctuation)
        fields = {"host": self._authority, **_HEADERS, **(headers or {})}
        lines = "".join([f"{name}: {value}\r\n" for name, value in fields.items()])
        self._rest = f"/{target.removeprefix('/')} HTTP/1.1\r\n{lines}".encode()

    def message(self, body: bytes | None, proxy: Proxy | None = None) -> bytes:
        """A POST of `body`, or without one a GET."""
        head = self._rest
        if proxy and not self.secure:
            head = b"http://%b%b%b" % (self._authority.encode(), head, proxy.header)
        if body is None:
            return b"GET %b\r\n" % head
        return b"POST %bcontent-length: %d\r\n\r\n%b" % (head, len(body), body)


def origin_of(parts: re.Match[str]) -> tuple[bool, str, int]:
    """Whether a match of HTTP_URL is secure, and its host and port."""
    secure = len(parts["scheme"]) == len("https")
    return secure, parts["host"].strip("[]").lower(), int(parts["port"] or (443 if secure else 80))
