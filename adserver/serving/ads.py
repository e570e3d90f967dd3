"""Dress what the engine awarded as ads, with markup and tracking URLs, and as sales."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from msgspec import Struct
from msgspec.structs import replace

from adserver.campaigns.creatives import CreativeRotation, house_ids
from adserver.campaigns.formats import banner, native, video
from adserver.campaigns.formats.native import NativeAd, Offered
from adserver.core.contract import Creative
from adserver.core.money import MICROS_PER_CPM
from adserver.core.page import Privacy, Slot
from adserver.core.quote import Award, Quote, Settlement
from adserver.demand.bid import Bid
from adserver.demand.header_bids import HeaderOffer
from adserver.ledger import events
from adserver.ledger.caps import Caps
from adserver.ledger.sale import HEADER_BIDDING, Sale, Source
from adserver.serving.context import Context
from adserver.serving.tracking import Tracker


class Ad(Struct, omit_defaults=True, gc=False):
    """One slot's ad. Prices are CPMs.

    It has `html`, `native` or `vast`, by its format; or none, for no ad or the caller's own bid.
    """

    slot: str
    source: Source
    contract: str | None
    html: str | None
    size: str | None = None
    price: float | None = None
    reserve: float | None = None
    exchange: str | None = None
    impression_url: str | None = None
    click_url: str | None = None
    creative: str | None = None
    bidder: str | None = None
    header_bid: str | None = None
    vast: str | None = None
    native: NativeAd | None = None
    deal: str | None = None


class Decision(Struct, omit_defaults=True, gc=False):
    """One page view's ads, in the order of its slots."""

    id: str
    ads: list[Ad]
    passed_over: list[str] | None = None
    frame_url: str | None = None


def no_ads(decision_id: str, slots: Sequence[Slot]) -> Decision:
    return Decision(decision_id, [Ad(slot.id, "none", None, None, price=0.0) for slot in slots])


class AdWriter:
    def __init__(self, context: Context, tracking: Tracker, caps: Caps) -> None:
        self._context = context
        self._tracking = tracking
        self._caps = caps
        self._rotation = CreativeRotation()
        self._house: tuple[Sequence[Creative], list[str]] = (), []

    def write(
        self,
        decision_id: str,
        quote: Quote,
        settlement: Settlement,
        base_url: str,
        now: float,
        *,
        at_beacon: bool,
    ) -> tuple[Decision, list[Sale]]:
        expires = int(now) + self._context.config.server.impression_ttl_seconds
        privacy, ads, sales = quote.view.privacy, [], []
        for index, award in enumerate(settlement.awards):
            slot, floor = quote.view.slots[index], quote.floors[index]
            sale = Sale(decision_id, index, slot.placement, "none", "", expires, float(award.price))
            sale.worth = float(award.worth)
            ad = Ad(slot.id, "none", award.contract_id, None, None, award.price / MICROS_PER_CPM)
            ad.reserve = None if floor is None else floor / MICROS_PER_CPM
            clip = None
            if creative := self._describe(sale, award, slot):
                if banner.landing(creative):
                    ad.click_url = self._tracking.click_url(base_url, sale, creative, now, privacy)
                clip = _dress(ad, creative, award, privacy)
            elif isinstance(bid := award.offer, Bid):
                clip = self._dress_bid(ad, bid, sale, base_url, now)
            elif isinstance(award.offer, HeaderOffer):
                ad.header_bid = award.offer.bid.id
            ad.source, ad.size = sale.source, sale.size if sale.size in slot.sizes else None
            ad.creative, ad.bidder = sale.creative or None, sale.bidder or None

            if sale.source != "none":
                if at_beacon or ad.header_bid or slot.video:
                    ticket, sale.deferred = sale, True
                    if award.contract:
                        sale.hold = self._caps.hold(award.contract, slot, now)
                else:
                    ticket = replace(sale, worth=None, billing_url=None, permit=None)
                ad.impression_url = self._tracking.impression_url(base_url, ticket)
                if slot.video and clip is not None:
                    trackers = self._tracking.playback_urls(base_url, sale)
                    if ad.click_url and clip.tag == "InLine":
                        del trackers["click"]  # Its link counts the click.
                    ad.vast = video.markup(clip, slot.video, sale.id, ad.impression_url, trackers)
            ads.append(ad)
            sales.append(sale)
        passed_over = quote.sponsored.passed_over if quote.sponsored else None
        return Decision(decision_id, ads, passed_over or None), sales

    def _dress_bid(self, ad: Ad, bid: Bid, sale: Sale, base_url: str, now: float) -> Element | None:
        ad.exchange, ad.deal = bid.exchange, bid.deal or None
        if bid.content is None:
            ad.html = bid.expand(bid.wire.adm or "")
        elif isinstance(bid.content, Offered):
            ad.native = bid.content.ad
            ad.click_url = self._tracking.click_url_to(base_url, sale, bid.content.landing, now)
        else:
            return bid.content
        return None

    def _describe(self, sale: Sale, award: Award, slot: Slot) -> Creative | None:
        """Fill in who got the slot. Returns the creative, if it is one of ours."""
        if award.offer:
            sale.source = "exchange"
            if isinstance(bid := award.offer, Bid):
                sale.name, sale.size, sale.creative = bid.exchange, bid.size, bid.creative
                sale.bidder, sale.billing_url, sale.permit = bid.bidder, bid.billing_url, bid.permit
                sale.deal = bid.deal
                if bid.rate:
                    sale.currency, sale.rate = bid.rate.currency, bid.rate.worth
            elif isinstance(award.offer, HeaderOffer):
                held = award.offer.bid
                sale.name, sale.size, sale.bidder = HEADER_BIDDING, held.size, held.bidder[:64]
            return None
        creatives = award.contract.creatives if award.contract else self._context.config.house
        sale.name = award.contract_id or ""
        at = self._rotation.next(sale.name, creatives, slot.formats)
        if at is None:
            return None
        sale.source, sale.size = "contract" if award.contract else "house", creatives[at].format
        sale.creative = self._creative_ids(sale.name)[at]
        return creatives[at]

    def _creative_ids(self, contract_id: str) -> Sequence[str]:
        if contract_id:
            return self._context.ledger.contracts.records[contract_id].creative_ids
        if self._house[0] is not (house := self._context.config.house):
            self._house = house, house_ids(house)
        return self._house[1]


def _dress(ad: Ad, creative: Creative, award: Award, privacy: Privacy | None) -> Element | None:
    """A video is returned instead, since its VAST needs the impression URL."""
    if creative.video:
        return video.of_creative(creative.video, ad.contract or "house", ad.click_url, privacy)
    if creative.native:
        advertiser = award.contract.advertiser if award.contract else None
        ad.native = native.of_creative(creative.native, advertiser, privacy)
    else:
        ad.html = banner.markup(creative, ad.click_url, privacy)
    return None


def decision_event(decision: Decision, sales: list[Sale], now: float) -> bytes:
    ads = [
        events.AdRecord(
            sale.slot,
            ad.source,
            ad.contract,
            ad.price or 0.0,
            ad.reserve,
            ad.exchange,
            ad.creative,
            sale.size or None,
            ad.bidder,
            ad.deal,
            sale.currency or None,
            sale.rate,
        )
        for ad, sale in zip(decision.ads, sales, strict=True)
    ]
    return events.encode(events.DecisionEvent(decision.id, now, ads))
