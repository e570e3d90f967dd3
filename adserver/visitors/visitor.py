"""What the request itself tells of who is asking."""

from collections.abc import Callable, Mapping

from msgspec import Struct

from adserver.core.page import Device
from adserver.visitors.crawlers import is_crawler, is_passed_on


class Visitor(Struct, frozen=True, gc=False):
    base_url: str  # Where this visitor reaches the ad server.
    ip: str | None = None
    user_agent: str | None = None
    gpc: bool = False
    dnt: bool = False
    prefetching: bool = False  # The browser may never show what it asks for.
    headers_only: bool = False
    has_left: Callable[[], bool] | None = None
    trusted: bool = False
    proxy_headers: Mapping[str, str] | None = None  # If it came through a trusted proxy.

    def device(self, stated: Device | None = None) -> Device:
        """The browser, where a trusted server may have `stated` on whose behalf it asks."""
        if stated is None:
            return Device(self.ip, self.user_agent)
        return Device(stated.ip or self.ip, stated.ua or self.user_agent)

    def is_machine(self, stated: Device | None = None) -> bool:
        agent = (stated and stated.ua) or self.user_agent
        if self.trusted and not (stated and stated.ua) and not is_passed_on(agent or ""):
            agent = None  # The list has publishing systems too, such as WordPress.
        return self.headers_only or bool(agent and is_crawler(agent))
