"""Impression, click and playback URLs. Each holds an encrypted token, so needs no stored row."""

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
_MOST_EXPECTED = 5000  # Sales kept in memory for their beacons, and as many from before.
_LONGEST_WORD = 24  # Of what may be joined to a token: a scheme, or the start of a host name.
_MOST_SIGNALS = 2500  # Bytes, so that the link stays short enough for any proxy.
_PLAYING_SECONDS = 900  # For a video that starts just before its impression URL expires.
_TOKEN = re.compile(r"[\w-]*", re.ASCII)
_APPENDED = re.compile("http", re.IGNORECASE)


class LinkToken(Struct, array_like=True, omit_defaults=True, gc=False):
    """The content of a click or playback URL's token.

    Those URLs outlive a release: add fields at the end, with defaults.
    """

    decision: str
    index: int
    slot: str
    source: Source
    name: str
    expires: int
    target: int  # A checksum of the landing URL as served, which picks among the stored ones.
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
    """A call to an impression URL, with the sale that its token holds."""

    sale: Sale
    is_first: bool  # This node wrote its URL, and has not seen it since.


class Tracker:
    """The service that writes tracking URLs, reads their tokens, and counts each event once.

    Cancelling a count leaves it stored whole or not at all, and it is safe to repeat.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._impression_cipher = TokenCipher(context.ledger.store.secret, "impression")
        self._click_cipher = TokenCipher(context.ledger.store.secret, "click")
        self._playback_cipher = TokenCipher(context.ledger.store.secret, "playback")

        # By token, the latest sales that wait for their beacons.
        self._expected: dict[str, Sale] = {}
        self._expected_earlier: dict[str, Sale] = {}
        # By sale id: the entries that book a beacon, and the locks that let only one be made.
        self._pending_bookings: dict[str, PendingEntry] = {}
        self._booking_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def impression_url(self, base_url: str, sale: Sale) -> str:
        """The URL of a sale's beacon. Its token holds the whole sale."""
        token = self._impression_cipher.encrypt(sale)
        if sale.deferred:
            if len(self._expected) >= _MOST_EXPECTED:
                self._expected, self._expected_earlier = {}, self._expected
            self._expected[token] = sale
        return base_url + IMPRESSION_PATH + token

    def click_url(
        self, base_url: str, sale: Sale, creative: Creative, now: float, privacy: Privacy | None
    ) -> str:
        """The URL that counts a click on one of our creatives, and leads to its landing page."""
        expires = int(now) + self._context.config.server.click_ttl_seconds
        link = LinkToken.of(sale, expires, _landing_checksum(creative))
        if privacy and any(map(macros.has_privacy_macro, creative.landing_urls)):
            fits = len(msgspec.json.encode(privacy)) <= _MOST_SIGNALS
            link.privacy = privacy if fits else None
        return base_url + CLICK_PATH + self._click_cipher.encrypt(link)

    def click_url_to(self, base_url: str, sale: Sale, landing: str, now: float) -> str:
        """The URL that counts a click on a bidder's ad, and leads to this landing page."""
        expires = int(now) + self._context.config.server.click_ttl_seconds
        link = LinkToken.of(sale, expires)
        link.url = landing
        return base_url + CLICK_PATH + self._click_cipher.encrypt(link)

    def playback_urls(self, base_url: str, sale: Sale) -> dict[str, str]:
        """A video's tracking URLs, by event.

        Their token is not the impression's, so that none of them can book.
        """
        link = LinkToken.of(sale, sale.expires + _PLAYING_SECONDS)
        url = base_url + PLAYBACK_PATH + self._playback_cipher.encrypt(link)
        return {event: f"{url}?event={event}" for event in (*VIDEO_COUNTS, "click")}

    def open_playback(self, token: str) -> LinkToken:
        """The content of a playback token. Raises NotFoundError or ExpiredError."""
        link = self._playback_cipher.decrypt(token, LinkToken)
        self._valid(link.sale if link else None)
        assert link
        return link

    def open_impression(self, token: str) -> Beacon:
        """The beacon that an impression token stands for. Raises NotFoundError or ExpiredError."""
        known = self._expected.pop(token, None) or self._expected_earlier.pop(token, None)
        sale = known or self._impression_cipher.decrypt(token, Sale)
        return Beacon(self._valid(sale), is_first=bool(known))

    def open_click(self, text: str) -> tuple[LinkToken | None, str]:
        """The content of a click token, and what a tag has put straight after it.

        An expired token is still read. One that is not valid gives None.
        """
        token = _TOKEN.match(text)
        assert token

        # What was appended may look like more of the token, so try the likeliest ends first.
        before_urls = (found.start() for found in _APPENDED.finditer(token[0]))
        likely_ends = [token.end(), *before_urls][:4]
        other_ends = range(token.end() - 1, max(0, token.end() - _LONGEST_WORD), -1)
        for end in (*likely_ends, *other_ends):
            if link := self._click_cipher.decrypt(text[:end], LinkToken):
                return link, text[end:]
        return None, ""

    async def count_impression(self, beacon: Beacon, visitor: Visitor) -> None:
        """Count a beacon once, and book its sale if that was waiting for it."""
        ledger = self._context.ledger
        sale = beacon.sale
        ledger.require_healthy()

        # The store would refuse a repeat anyway, but until it did, the repeat would move β.
        if sale.worth is not None and not beacon.is_first:
            async with self._booking_locks.setdefault(sale.id, asyncio.Lock()):
                ledger.require_healthy()
                if first := self._pending_bookings.get(sale.id):
                    await first.commit_outcome()
                key = _once("impression", sale).key
                if await ledger.store.meters([key], self._context.clock()) == [0]:
                    await self._post_impression(self._valid(sale), visitor).commit_outcome()
            return
        await self._post_impression(sale, visitor).commit_outcome()

    async def count_view(self, beacon: Beacon, visitor: Visitor) -> None:
        """Count an ad as viewable, once.

        An ad that was seen was drawn, so this counts its impression too, in case that beacon was
        lost.
        """
        context = self._context
        ledger = self._context.ledger
        sale = beacon.sale
        await self.count_impression(beacon, visitor)

        key = _once("impression", sale).key
        if await ledger.store.meters([key], context.clock()) != [0]:
            pending = ledger.new_entry([_once("view", self._valid(sale))])
            context.sales.view(sale, pending, context.clock())
            await pending.commit_outcome()

    async def count_click(self, link: LinkToken) -> None:
        """Count an ad's first click, unless its token has expired."""
        context = self._context
        sale = link.sale
        if context.clock() < link.expires:
            pending = context.ledger.new_entry([_once("click", sale)])
            context.sales.click(sale, pending, context.clock())
            await pending.commit_outcome()

    async def count_playback(self, link: LinkToken, event: Playback, code: int | None) -> None:
        """Count one event of a video's playback, once. `code` is a VAST error code."""
        context = self._context
        sale = link.sale
        pending = context.ledger.new_entry([_once(event, sale)])
        context.sales.playback(sale, event, code, pending, context.clock())
        await pending.commit_outcome()

    def target(self, link: LinkToken, appended: str) -> str | None:
        """The URL that a click leads to, if there still is one.

        It is the creative's landing page: as served, as edited since, or else its owner's first.
        """
        if link.url:
            return link.url

        record = self._context.ledger.contracts.records.get(link.sale.contract or "")
        creatives = record.contract.creatives if record else ()
        if link.source == "house":
            creatives = self._context.config.house

        by_id = dict(zip(record.creative_ids, creatives, strict=True)) if record else {}
        own = [by_id[link.creative]] if link.creative in by_id else []
        as_served = [each for each in (*own, *creatives) if _landing_checksum(each) == link.target]
        for creative in (*as_served, *own, *creatives):
            if target := creative.landing_url(appended):
                return macros.expand(target, link.privacy)
        return None

    def _post_impression(self, sale: Sale, visitor: Visitor) -> PendingEntry:
        """Enter a beacon in the ledger, and release the impression that its ad held."""
        context = self._context
        claims = [_once("impression", sale)]
        if sale.hold:
            claims.append(Claim(sale.hold, sale.expires, amount=-1))
        if sale.worth is not None and sale.contract:
            claims += context.limit_checks.limits.claims_at_beacon(sale.contract)

        device = shared_device(visitor.device()) if sale.billing_url else NO_DEVICE
        pending = context.ledger.new_entry(claims)
        context.sales.render(sale, pending, context.clock(), device)
        if sale.worth is not None:
            sale_id = sale.id
            self._pending_bookings[sale_id] = pending
            pending.then(partial(self._pending_bookings.pop, sale_id))
        return pending

    def _valid(self, sale: Sale | None) -> Sale:
        if sale is None:
            raise NotFoundError("this tracking URL is not valid")
        if self._context.clock() >= sale.expires:
            raise ExpiredError("this tracking URL has expired")
        return sale


def _landing_checksum(creative: Creative) -> int:
    return zlib.crc32((creative.landing_url() or "").encode())


def _once(kind: str, sale: Sale) -> Claim:
    """The claim that lets one kind of event count only once for a sale."""
    return Claim(f"{kind}/{sale.id}", sale.expires + _CLOCK_SKEW_SECONDS, limit=1)
