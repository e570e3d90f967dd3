"""The sender of a request, as the request itself describes it."""

from collections.abc import Callable, Mapping
from typing import Annotated

from msgspec import Meta, Struct

from adserver.core.fields import Record
from adserver.visitors.crawlers import is_crawler, is_visitors_agent


class Device(Record, frozen=True):
    """The visitor's browser, where a trusted server asks on its behalf."""

    ip: Annotated[str, Meta(max_length=64)] | None = None
    ua: Annotated[str, Meta(max_length=1024)] | None = None


class Visitor(Struct, frozen=True, gc=False):
    """What one HTTP request tells of its sender: address, user agent, opt-outs and trust."""

    base_url: str  # Where this visitor reaches the ad server.
    ip: str | None = None
    user_agent: str | None = None
    gpc: bool = False
    dnt: bool = False
    prefetching: bool = False  # The browser may never show what it asks for.
    headers_only: bool = False  # It is a HEAD request.
    has_left: Callable[[], bool] | None = None
    trusted: bool = False
    proxy_headers: Mapping[str, str] | None = None  # If it came through a trusted proxy.

    def device(self, stated: Device | None = None) -> Device:
        """The browser's address and user agent: as a trusted server `stated`, or the sender's."""
        if stated is None:
            return Device(self.ip, self.user_agent)
        return Device(stated.ip or self.ip, stated.ua or self.user_agent)

    def headers_about(self, stated: Device | None) -> Mapping[str, str] | None:
        """The proxy's headers, unless they tell of a server that asks for the browser."""
        return None if stated and stated.ip else self.proxy_headers

    def is_machine(self, stated: Device | None = None) -> bool:
        """Whether no person will see the answer: it goes to a crawler or a HEAD request."""
        stated_agent = stated.ua if stated else None
        agent = stated_agent or self.user_agent
        if self.trusted and not stated_agent and not is_visitors_agent(agent or ""):
            agent = None  # The list of crawlers has publishing systems too, such as WordPress.
        return self.headers_only or bool(agent and is_crawler(agent))
