"""Which hosts an exchange's notices may go to."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from time import monotonic
from typing import Literal, TypeAlias

from adserver.config.schema import ANY_PUBLIC_HOST, NOTICE_HOST
from adserver.demand.http.connecting import may_be_public
from adserver.demand.http.endpoint import origin_of
from adserver.inputs.urls import CALLABLE_URL

MAX_URL_LENGTH = 4096

# Why a URL may be called: the publisher named its host, or allows any with a public address.
Permit: TypeAlias = Literal["listed", "public"]

_SHUN_SECONDS = 300
_MOST_REMEMBERED = 1024


class NoticeHosts:
    """The allow-list for one exchange's notices: its own host, and its `notice_hosts`."""

    def __init__(self, own_url: str, listed: Sequence[str] = ()) -> None:
        parts = CALLABLE_URL.fullmatch(own_url)
        self._own = origin_of(parts) if parts else None
        self._any_public = ANY_PUBLIC_HOST in listed
        self._listed = [match for host in listed if (match := NOTICE_HOST.fullmatch(host))]
        self._permits: dict[tuple[bool, str, int], Permit | None] = {}
        self._shunned: dict[str, float] = {}

    def permit(self, url: str) -> Permit | None:
        """The ground on which a URL may be called, or None if it may not."""
        parts = CALLABLE_URL.fullmatch(url) if len(url) <= MAX_URL_LENGTH else None
        if not parts:
            return None

        origin = origin_of(parts)
        if origin not in self._permits:
            if len(self._permits) == _MOST_REMEMBERED:
                self._permits.clear()
            self._permits[origin] = self._judge(*origin)
        permit = self._permits[origin]

        _, host, _ = origin
        if permit == "public" and self._shunned.get(host, 0) > monotonic():
            return None
        return permit

    def shun(self, host: str) -> None:
        """Refuse a host that led to a private address, so that it cannot win again for a while."""
        if len(self._shunned) == _MOST_REMEMBERED:
            del self._shunned[next(iter(self._shunned))]
        self._shunned[host] = monotonic() + _SHUN_SECONDS

    def _judge(self, secure: bool, host: str, port: int) -> Permit | None:
        if not 0 < port <= 65_535:
            return None

        if self._own:
            own_secure, own_host, own_port = self._own
            both_default = _is_default(secure, port) and _is_default(own_secure, own_port)
            if host == own_host and (port == own_port or both_default):
                return "listed"

        for listed in self._listed:
            pattern = listed["host"].strip("[]").lower()
            if fnmatchcase(host, pattern) and int(listed["port"] or port) == port:
                return "listed"
        return "public" if self._any_public and may_be_public(host) else None


def why_refused(url: str) -> str:
    """Why a URL got no permit, in words for the log of errors."""
    if len(url) > MAX_URL_LENGTH:
        return f"its URL is over {MAX_URL_LENGTH:,} characters"
    parts = CALLABLE_URL.fullmatch(url)
    if not parts:
        return "its URL is not a plain http or https one"
    return f"{parts['authority']} is not allowed by notice_hosts"


def _is_default(secure: bool, port: int) -> bool:
    return port == (443 if secure else 80)
