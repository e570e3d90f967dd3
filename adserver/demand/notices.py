"""The background calls to win, loss and billing URLs. Billing notices go first."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from urllib.parse import urljoin

from msgspec import Struct

from adserver.demand.http.connection import HttpFailure, HttpReply, HttpResult
from adserver.demand.http.endpoint import Endpoint
from adserver.demand.http.pool import ConnectionPool
from adserver.demand.notice_hosts import NoticeHosts, Permit, why_refused

# Long, because a billing notice that is called again might be counted twice.
BILLING_TIMEOUT_SECONDS = 20.0
MOST_WAITING = 10_000  # Win and loss notices; billing notices wait in the store.
MOST_BILLING_NOTICES_PER_HOST = 4000

_TIMEOUT_SECONDS = 2.0
_SENDERS = 2048
_SENDERS_PER_HOST = 256
_SENDERS_KEPT_FOR_BILLING = 128
_MOST_REDIRECTS = 5
_REDIRECTS = 301, 302, 303, 307, 308


class OutgoingNotice(Struct):
    """A win, loss or billing URL that waits to be called.

    `done` gets None once it is delivered. If `wanted` says no at its turn, it is dropped.

    A redirect changes `url` and `permit`. Whoever redirected may have counted the call already.
    """

    url: str
    permit: Permit
    hosts: NoticeHosts  # For redirects.
    done: Callable[[HttpFailure | None], None]
    headers: Mapping[str, str] | None = None
    wanted: Callable[[], bool] | None = None

    def endpoint(self) -> Endpoint:
        """Its URL to call, which must be public unless the publisher named its host."""
        return Endpoint(self.url, self.headers, public_only=self.permit == "public")


class _HostQueue:
    """One host's queues, so that a slow host holds up no other."""

    def __init__(self) -> None:
        self.billing: deque[OutgoingNotice] = deque()
        self.others: deque[OutgoingNotice] = deque()
        self.senders = 0
        self.sending_others = 0

    def has_work(self) -> bool:
        room = self.sending_others < _SENDERS_PER_HOST - _SENDERS_KEPT_FOR_BILLING
        return bool(self.billing or (self.others and room))


class NoticeSender:
    """The sender of all exchanges' notices, with a queue and a few tasks for each host."""

    def __init__(self, pool: ConnectionPool) -> None:
        self._pool = pool
        self._queues: dict[str, _HostQueue] = {}
        self._senders: set[asyncio.Task[None]] = set()
        self._sockets = asyncio.Semaphore(_SENDERS)
        self._waiting = 0

    def send(self, notice: OutgoingNotice, *, billing: bool) -> bool:
        """Queue a notice. Returns False, and drops it, if too many wait."""
        if not billing and self._waiting >= MOST_WAITING:
            return False
        host = notice.url.split("/", 3)[2].partition("?")[0]
        queue = self._queues.get(host) or self._queues.setdefault(host, _HostQueue())
        if billing and len(queue.billing) >= MOST_BILLING_NOTICES_PER_HOST:
            return False

        if billing:
            queue.billing.append(notice)
        else:
            queue.others.append(notice)
            self._waiting += 1

        if queue.senders < _SENDERS_PER_HOST and queue.has_work():
            queue.senders += 1
            sender = asyncio.create_task(self._send_waiting(host, queue))
            self._senders.add(sender)
            sender.add_done_callback(self._senders.discard)
        return True

    async def fetch(
        self, notice: OutgoingNotice, seconds: float, *, head_only: bool = False
    ) -> HttpResult:
        """Call a notice now, and follow redirects to hosts that it could have named itself."""
        loop = asyncio.get_running_loop()
        endpoint = notice.endpoint()
        deadline = loop.time() + seconds
        for _ in range(1 + _MOST_REDIRECTS):
            left = max(0, deadline - loop.time())
            reply = await self._pool.request(endpoint, None, left, head_only=head_only)
            if isinstance(reply, HttpFailure):
                if reply.kind == "forbidden":
                    notice.hosts.shun(endpoint.host)
                if not reply.stale:
                    return reply
            elif reply.status not in _REDIRECTS or not reply.location:
                return reply
            else:
                url = reply.location
                with suppress(ValueError):
                    url = urljoin(endpoint.url, url)
                permit = notice.hosts.permit(url)
                if not permit:
                    return HttpFailure("forbidden", f"redirected, and {why_refused(url)}")
                notice.url = url
                notice.permit = permit
                endpoint = notice.endpoint()

        if isinstance(reply, HttpFailure):
            return reply
        return HttpFailure("malformed", "too many redirects")

    async def drain(self, seconds: float) -> None:
        """Go on sending for so long, then drop what waits, and let the calls under way end."""
        if self._senders:
            await asyncio.wait(self._senders, timeout=seconds)
        for queue in self._queues.values():
            queue.billing.clear()
            queue.others.clear()
        while self._senders:
            await asyncio.wait(self._senders)

    async def _send_waiting(self, host: str, queue: _HostQueue) -> None:
        try:
            while queue.has_work():
                async with self._sockets:
                    if queue.billing:
                        await self._deliver(queue.billing.popleft(), BILLING_TIMEOUT_SECONDS)
                    elif queue.others:
                        self._waiting -= 1
                        queue.sending_others += 1
                        await self._deliver(queue.others.popleft(), _TIMEOUT_SECONDS)
                        queue.sending_others -= 1
        finally:
            queue.senders -= 1
            if not queue.senders:
                del self._queues[host]

    async def _deliver(self, notice: OutgoingNotice, seconds: float) -> None:
        if notice.wanted and not notice.wanted():
            return
        reply = await self.fetch(notice, seconds, head_only=True)
        if isinstance(reply, HttpReply):
            failed = not 200 <= reply.status < 300
            notice.done(HttpFailure("connection", f"status {reply.status}") if failed else None)
        else:
            notice.done(reply)
