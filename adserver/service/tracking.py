"""Impression and click URLs. Each carries a sealed ticket, so it needs no row in the store."""

import asyncio
import logging
import math
import zlib
from typing import TypeVar
from weakref import WeakValueDictionary

from msgspec import Struct

from adserver.core.changes import CLICKS, Changes
from adserver.core.contract import Creative
from adserver.core.money import to_cpm
from adserver.errors import ExpiredError, NotFoundError
from adserver.service import events
from adserver.service.caps import under_goal
from adserver.service.context import Context
from adserver.service.events import Source
from adserver.service.seal import Seal
from adserver.store.base import Claim

log = logging.getLogger(__name__)

IMPRESSION_PATH = "/v1/impressions/"
CLICK_PATH = "/v1/clicks/"

_CLOCK_SKEW_SECONDS = 60


class Ticket(Struct, array_like=True, gc=False):
    """Tickets outlive a release: add fields at the end, with defaults."""

    decision: str
    index: int
    slot: str
    source: Source
    name: str  # Of the contract or the exchange.
    expires: int

    @property
    def id(self) -> str:
        return f"{self.decision}-{self.index}"

    @property
    def contract(self) -> str | None:
        return self.name if self.source == "contract" else None


class ImpressionTicket(Ticket, array_like=True, gc=False):
    # Floats have one width, so a URL's length says nothing of the price.
    price: float
    bound: float | None = None  # Its share of the page's bound, if the beacon is what books it.
    billing_url: str | None = None
    hold: str | None = None


class ClickTicket(Ticket, array_like=True, gc=False):
    target: int  # Picks among the stored click URLs.


T = TypeVar("T", bound=Ticket)


def target_number(creative: Creative) -> int:
    return zlib.crc32((creative.click_url or "").encode())


class Tracking:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._impressions = Seal(context.replica.store.secret, "impression")
        self._clicks = Seal(context.replica.store.secret, "click")
        self._booking: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def impression_url(self, base_url: str, ticket: ImpressionTicket) -> str:
        return base_url + IMPRESSION_PATH + self._impressions.close(ticket)

    def click_url(self, base_url: str, ticket: ClickTicket) -> str:
        return base_url + CLICK_PATH + self._clicks.close(ticket)

    def open_impression(self, token: str) -> ImpressionTicket:
        return self._valid(self._impressions.open(token, ImpressionTicket))

    def open_click(self, token: str) -> ClickTicket:
        return self._valid(self._clicks.open(token, ClickTicket))

    async def count_impression(self, ticket: ImpressionTicket) -> None:
        if ticket.bound is None:
            return await self._store_impression(ticket)
        # The store would refuse a repeat anyway, but until it did, the repeat would move β.
        async with self._booking.setdefault(ticket.id, asyncio.Lock()):
            replica, key = self._context.replica, _once("impression", ticket).key
            replica.require_healthy()
            if await replica.store.meters([key], self._context.clock()) == [0]:
                await self._store_impression(ticket)
        return None

    async def _store_impression(self, ticket: ImpressionTicket) -> None:
        context = self._context
        claims = [_once("impression", ticket)]
        if ticket.hold:
            claims.append(Claim(ticket.hold, ticket.expires, amount=-1))
        record = context.replica.records.get(ticket.contract or "")
        if ticket.bound is not None and record and record.contract.hard_cap:
            # Terms may have changed since it was served.
            claims.append(under_goal(record.contract))
        entry, stored = context.replica.entry(claims)
        now = context.clock()
        context.rollups.add(entry.changes, now, "rendered", ticket.source, ticket.name, 1)
        if ticket.bound is not None:
            self._book(ticket, entry.changes, now)
        about = ticket.id, now, ticket.decision, ticket.slot, ticket.source, ticket.contract
        entry.events.append(events.encode(events.ImpressionEvent(*about, to_cpm(ticket.price))))
        if await stored is None and ticket.billing_url:
            if exchange := context.exchanges.get(ticket.name):
                exchange.notices.send(ticket.billing_url)
            else:
                log.warning("billing notice dropped: no exchange is named %r now", ticket.name)

    async def count_click(self, ticket: ClickTicket) -> None:
        context = self._context
        entry, stored = context.replica.entry([_once("click", ticket)])
        now = context.clock()
        context.rollups.add(entry.changes, now, "clicks", ticket.source, ticket.name, 1)
        if ticket.contract:
            context.replica.engine.books.count(CLICKS + ticket.contract, 1, entry.changes)
        about = ticket.id, now, ticket.decision, ticket.slot, ticket.source, ticket.contract
        entry.events.append(events.encode(events.ClickEvent(*about)))
        await stored

    def target(self, ticket: ClickTicket) -> str:
        """The creative's click URL or, if that has been edited since, its owner's first."""
        record = self._context.replica.records.get(ticket.contract or "")
        creatives = record.contract.creatives if record else ()
        if ticket.source == "house":
            creatives = self._context.config.house
        targets = {target_number(c): c.click_url for c in creatives if c.click_url}
        if not targets:
            raise NotFoundError("this ad no longer has a link")
        return targets.get(ticket.target) or next(iter(targets.values()))

    def _book(self, ticket: ImpressionTicket, changes: Changes, now: float) -> None:
        engine, gain = self._context.replica.engine, int(ticket.price)
        if ticket.source != "house":
            worth = math.ceil(ticket.bound or 0)
            engine.resume(ticket.contract, gain, worth, now, changes)
            gain = engine.book(ticket.contract, gain, worth, changes)
        self._context.rollups.add_impression(changes, now, ticket.source, ticket.name, gain)

    def _valid(self, ticket: T | None) -> T:
        if ticket is None:
            raise NotFoundError("this tracking URL is not valid")
        if self._context.clock() >= ticket.expires:
            raise ExpiredError("this tracking URL has expired")
        return ticket


def _once(kind: str, ticket: Ticket) -> Claim:
    return Claim(f"{kind}/{ticket.id}", ticket.expires + _CLOCK_SKEW_SECONDS, limit=1)
