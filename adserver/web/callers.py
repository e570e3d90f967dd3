"""Who is calling: whether they hold the token, where they are, and how they reached us."""

import hmac
import ipaddress
import re
from functools import lru_cache

from adserver.config.schema import ServerConfig
from adserver.visitors.visitor import Visitor
from adserver.web.http import Request
from adserver.web.users.keys import Keys
from adserver.web.users.roles import TOKEN_HOLDER, Caller

_HOST = re.compile(r"([A-Za-z0-9._-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(:[0-9]{1,5})?")
_is_host = lru_cache(64)(_HOST.fullmatch)
_PURPOSE_HEADERS = ("Sec-Purpose", "Purpose", "X-Purpose", "X-Moz")
_SPECULATIVE = re.compile("prefetch|prerender|preview", re.IGNORECASE)


class CallerResolver:
    """A reader of requests that tells who sent them, from where, and to which URL.

    It believes X-Forwarded headers only from `server.trusted_proxies`.
    """

    def __init__(self, config: ServerConfig, token: str | None) -> None:
        self.token = token
        self._public_url = config.public_url and config.public_url.rstrip("/")
        host = f"[{config.host}]" if ":" in config.host else config.host
        self._own_host = f"{host}:{config.port}"

        self._creative_origin = config.creative_origin
        self._origins = set(config.cors_origins)

        self._proxies = [ipaddress.ip_network(proxy) for proxy in config.trusted_proxies]
        self._is_proxy = lru_cache(4096)(self._is_proxy_address)

    def knows_token(self, offered: str) -> bool:
        """Whether `offered` is the server's token, compared in constant time."""
        if not self.token:
            return False
        return hmac.compare_digest(offered.encode(errors="replace"), self.token.encode())

    def bearer(self, request: Request, keys: Keys) -> Caller | None:
        """The caller whose token or API key is in the Authorization header, if it is valid."""
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return None
        offered = offered.strip()
        return TOKEN_HOLDER if self.knows_token(offered) else keys.caller(offered)

    def address(self, request: Request) -> str | None:
        """The client's address: the nearest hop that is not one of our proxies.

        Hops beyond it could be forged.
        """
        address = request.peer
        if self._is_forwarded(request):
            for hop in reversed(forwarded_for(request)[-16:]):
                if _parse_address(hop) is None:
                    break
                address = hop
                if not self._is_proxy(hop):
                    break
        return address

    def host(self, request: Request) -> str:
        """The host that the client asked for, not yet validated."""
        host = request.headers.get("Host", "")
        if self._is_forwarded(request):
            return request.headers.get("X-Forwarded-Host", host)
        return host

    def base_url(self, request: Request) -> str:
        """The ad server's URL: `server.public_url`, or else the one that the request came by."""
        if self._public_url:
            return self._public_url

        scheme = request.scheme
        if self._is_forwarded(request) and request.headers.get("X-Forwarded-Proto") == "https":
            scheme = "https"
        host = self.host(request)
        if not _is_host(host[:300]):
            host = self._own_host
        return f"{scheme}://{host}{request.prefix}"

    def visitor(self, request: Request) -> Visitor:
        """The visitor behind a request, with its address, browser and privacy signals."""
        headers = request.headers
        agent = headers.get("User-Agent", "")[:1024]
        return Visitor(
            self.base_url(request),
            self.address(request),
            agent if agent.isascii() else agent.encode("ascii", "replace").decode(),
            gpc=headers.get("Sec-GPC") == "1",
            dnt=headers.get("DNT") == "1",
            prefetching=_is_prefetch(request),
            headers_only=request.method == "HEAD",
            has_left=request.has_left,
            trusted=request.trusted,
            proxy_headers=headers if self._is_forwarded(request) else None,
        )

    def is_own_origin(self, request: Request, origin: str) -> bool:
        """Whether an Origin header names this server's host, under whichever scheme."""
        hosts = request.headers.get("Host"), self.base_url(request).split("/")[2]
        return origin.partition("://")[2] in hosts

    def allows_origin(self, request: Request, origin: str) -> bool:
        """Whether a page on `origin` may ask for ads. The origin of creatives never may."""
        if origin == self._creative_origin:
            return False
        listed = origin in self._origins or ("*" in self._origins and origin.isascii())
        return listed or self.is_own_origin(request, origin)

    def _is_forwarded(self, request: Request) -> bool:
        return bool(self._proxies) and self._is_proxy(request.peer)

    def _is_proxy_address(self, text: str | None) -> bool:
        address = _parse_address(text or "")
        return address is not None and any(address in network for network in self._proxies)


def forwarded_for(request: Request) -> list[str]:
    """The hops in all X-Forwarded-For headers, with the nearest last."""
    # A proxy may add a header of its own after one that the client sent.
    lines = (value for name, value in request.headers.items() if name.lower() == "x-forwarded-for")
    return [hop.strip() for line in lines for hop in line.split(",")]


def _is_prefetch(request: Request) -> bool:
    for name in _PURPOSE_HEADERS:
        if name in request.headers and _SPECULATIVE.search(request.headers[name]):
            return True
    return False


def _parse_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
