"""Impression and click URLs. Each carries a sealed record, so it needs no row in the store."""

import asyncio
import re
import zlib
from functools import partial
from typing import Self
from weakref import WeakValueDictionary

import msgspec
from msgspec import Struct

from adserver.campaigns.creatives import Creative
from adserver.campaigns.formats import macros
from adserver.core.claims import Claim
from adserver.errors import ExpiredError, NotFoundError
from adserver.ledger.pending_entry import PendingEntry
from adserver.ledger.rollups import VIDEO_COUNTS, Playback
from adserver.ledger.sale import Sale, Source
from adserver.ledger.tokens import TokenCipher
from adserver.serving.context import Context
from adserver.visitors.consent import Privacy
from adserver.visitors.privacy import NO_DEVICE, shared_device
from adserver.visitors.visitor import Visitor

IMPRESSION_PATH = "/v1/impressions/"
CLICK_PATH = "/v1/clicks/"
PLAYBACK_PATH = "/v1/playback/"

_CLOCK_SKEW_SECONDS = 60
_MOST_EXPECTED = 5000  # And as many from before.
_LONGEST_WORD = 24  # Of what may be joined to a token: a scheme, or the start of a host name.
_MOST_SIGNALS = 2500  # Bytes, so that the link stays short enough for any proxy.
_PLAYING_SECONDS = 900  # For a video that starts just before its impression URL expires.
_TOKEN = re.compile(r"[\w-]*", re.ASCII)
_APPENDED = re.compile("http", re.IGNORECASE)


class LinkToken(Struct, array_like=True, omit_defaults=True, gc=False):
    """A click or playback URL. Those outlive a release: add fields at the end, with defaults."""

    decision: str
    index: int
    slot: str
    source: Source
    name: str
    expires: int
    target: int  # Picks among the stored click URLs.
    size: str = ""
    creative: str = ""
    privacy: Privacy | None = None  # Only where the target has a macro for it.
    bidder: str = ""
    deal: str = ""
    url: str | None = None  # A bidder's target, which is stored nowhere else.
    labels: dict[str, str] | None = None

    @classmethod
    def of(cls, sale: Sale, expires: int, target: int = 0) -> Self:
        """The token that counts an event of this sale."""
        return cls(
            sale.decision,
            sale.index,
            sale.slot,
            sale.source,
            sale.name,
            expires,
            target,
            size=sale.size,
            creative=sale.creative,
            bidder=sale.bidder,
            deal=sale.deal,
            labels=sale.labels,
        )

    @property
    def sale(self) -> Sale:
        """As much of the sale as the token keeps."""
        return Sale(
            self.decision,
            self.index,
            self.slot,
            self.source,
            self.name,
            self.expires,
            price=0.0,
            size=self.size,
            creative=self.creative,
            bidder=self.bidder,
            deal=self.deal,
            labels=self.labels,
        )


class Beacon(Struct, gc=False):
    sale: Sale
    is_first: bool  # This node wrote its URL, and has not seen it since.


class Tracker:
    """Cancelling a count leaves it stored whole or not at all, and it is safe to repeat."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._impressions = TokenCipher(context.ledger.store.secret, "impression")
        self._clicks = TokenCipher(context.ledger.store.secret, "click")
        self._playback = TokenCipher(context.ledger.store.secret, "playback")
        # By ticket, the latest sales that wait for their beacons.
        self._expected: dict[str, Sale] = {}
        self._expected_earlier: dict[str, Sale] = {}
        self._on_its_way: dict[str, PendingEntry] = {}
        self._looking: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def impression_url(self, base_url: str, sale: Sale) -> str:
        ticket = self._impressions.encrypt(sale)
        if sale.deferred:
            if len(self._expected) >= _MOST_EXPECTED:
                self._expected, self._expected_earlier = {}, self._expected
            self._expected[ticket] = sale
        return base_url + IMPRESSION_PATH + ticket

    def click_url(
        self, base_url: str, sale: Sale, creative: Creative, now: float, privacy: Privacy | None
    ) -> str:
        expires = int(now) + self._context.config.server.click_ttl_seconds
        link = LinkToken.of(sale, expires, _target_number(creative))
        if privacy and any(map(macros.has_privacy_macro, creative.landing_urls)):
            link.privacy = privacy if len(msgspec.json.encode(privacy)) <= _MOST_SIGNALS else None
        return base_url + CLICK_PATH + self._clicks.encrypt(link)

    def click_url_to(self, base_url: str, sale: Sale, landing: str, now: float) -> str:
        link = LinkToken.of(sale, int(now) + self._context.config.server.click_ttl_seconds)
        link.url = landing
        return base_url + CLICK_PATH + self._clicks.encrypt(link)

    def playback_urls(self, base_url: str, sale: Sale) -> dict[str, str]:
        """By event. Their ticket is not the impression's, so that none of them can book."""
        link = LinkToken.of(sale, sale.expires + _PLAYING_SECONDS)
        url = base_url + PLAYBACK_PATH + self._playback.encrypt(link)
        return {event: f"{url}?event={event}" for event in (*VIDEO_COUNTS, "click")}

    def open_playback(self, token: str) -> LinkToken:
        link = self._playback.decrypt(token, LinkToken)
        self._valid(link.sale if link else None)
        assert link
        return link

    def open_impression(self, token: str) -> Beacon:
        known = self._expected.pop(token, None) or self._expected_earlier.pop(token, None)
        return Beacon(self._valid(known or self._impressions.decrypt(token, Sale)), bool(known))

    def open_click(self, text: str) -> tuple[LinkToken | None, str]:
        """Even after it has expired. With it comes what a tag has put straight after it."""
        token = _TOKEN.match(text)
        assert token
        ends = [token.end(), *(found.start() for found in _APPENDED.finditer(token[0]))][:4]
        for end in (*ends, *range(token.end() - 1, max(0, token.end() - _LONGEST_WORD), -1)):
            if link := self._clicks.decrypt(text[:end], LinkToken):
                return link, text[end:]
        return None, ""

    async def count_impression(self, beacon: Beacon, visitor: Visitor) -> None:
        ledger = self._context.ledger
        sale = beacon.sale
        ledger.require_healthy()
        # The store would refuse a repeat anyway, but until it did, the repeat would move β.
        if sale.worth is not None and not beacon.is_first:
            async with self._looking.setdefault(sale.id, asyncio.Lock()):
                ledger.require_healthy()
                if first := self._on_its_way.get(sale.id):
                    await first.commit_outcome()
                key = _once("impression", sale).key
                if await ledger.store.meters([key], self._context.clock()) == [0]:
                    await self._post_impression(self._valid(sale), visitor).commit_outcome()
            return
        await self._post_impression(sale, visitor).commit_outcome()

    async def count_view(self, beacon: Beacon, visitor: Visitor) -> None:
        """An ad that was seen was drawn, whatever became of the beacon that said so."""
        context = self._context
        ledger = self._context.ledger
        sale = beacon.sale
        await self.count_impression(beacon, visitor)
        if await ledger.store.meters([_once("impression", sale).key], context.clock()) != [0]:
            pending = ledger.post([_once("view", self._valid(sale))])
            context.sales.view(sale, pending, context.clock())
            await pending.commit_outcome()

    async def count_click(self, link: LinkToken) -> None:
        context = self._context
        sale = link.sale
        if context.clock() < link.expires:
            pending = context.ledger.post([_once("click", sale)])
            context.sales.click(sale, pending, context.clock())
            await pending.commit_outcome()

    async def count_playback(self, link: LinkToken, event: Playback, code: int | None) -> None:
        context = self._context
        sale = link.sale
        pending = context.ledger.post([_once(event, sale)])
        context.sales.playback(sale, event, code, pending, context.clock())
        await pending.commit_outcome()

    def target(self, link: LinkToken, appended: str) -> str | None:
        """The creative's target: as served, as edited since, or else its owner's first."""
        if link.url:
            return link.url
        record = self._context.ledger.contracts.records.get(link.sale.contract or "")
        creatives = record.contract.creatives if record else ()
        if link.source == "house":
            creatives = self._context.config.house
        by_id = dict(zip(record.creative_ids, creatives, strict=True)) if record else {}
        own = [by_id[link.creative]] if link.creative in by_id else []
        as_served = [each for each in (*own, *creatives) if _target_number(each) == link.target]
        for creative in (*as_served, *own, *creatives):
            if target := creative.landing_url(appended):
                return macros.expand(target, link.privacy)
        return None

    def _post_impression(self, sale: Sale, visitor: Visitor) -> PendingEntry:
        context = self._context
        claims = [_once("impression", sale)]
        if sale.hold:
            claims.append(Claim(sale.hold, sale.expires, amount=-1))
        if sale.worth is not None and sale.contract:
            claims += context.limit_checks.limits.claims_at_beacon(sale.contract)
        device = shared_device(visitor.device()) if sale.billing_url else NO_DEVICE
        pending = context.ledger.post(claims)
        context.sales.render(sale, pending, context.clock(), device)
        if sale.worth is not None:
            self._on_its_way[name := sale.id] = pending
            pending.then(partial(self._on_its_way.pop, name))
        return pending

    def _valid(self, ticket: Sale | None) -> Sale:
        if ticket is None:
            raise NotFoundError("this tracking URL is not valid")
        if self._context.clock() >= ticket.expires:
            raise ExpiredError("this tracking URL has expired")
        return ticket


def _target_number(creative: Creative) -> int:
    return zlib.crc32((creative.landing_url() or "").encode())


def _once(kind: str, sale: Sale) -> Claim:
    return Claim(f"{kind}/{sale.id}", sale.expires + _CLOCK_SKEW_SECONDS, limit=1)
