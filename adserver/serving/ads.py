"""The answer to a page view: the engine's awards as ads with markup, and as sales to record."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from adserver.campaigns.creatives import Creative, CreativeRotation, house_ids
from adserver.campaigns.formats.base import RenderContext
from adserver.campaigns.formats.native import NativeAd
from adserver.campaigns.inventory import PageView, Slot
from adserver.core.matching import Offer
from adserver.core.money import MICROS_PER_CPM, Micros
from adserver.core.quote import Award, Quote, Settlement
from adserver.demand.bid import Bid
from adserver.demand.header_bids import HeaderOffer
from adserver.ledger import events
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
    """A decision that leaves every slot empty."""
    return Decision(decision_id, [Ad(slot.id, "none", None, None, price=0.0) for slot in slots])


class AdWriter:
    """The writer of a page's answer: for each slot, the ad to show and the sale to record."""

    def __init__(self, context: Context, tracker: Tracker) -> None:
        self._context = context
        self._tracker = tracker
        self._rotation = CreativeRotation()
        # The house ads as last configured, with their ids.
        self._house: tuple[Sequence[Creative], list[str]] = (), []

    def write(
        self,
        decision_id: str,
        view: PageView,
        quote: Quote,
        settlement: Settlement,
        base_url: str,
        now: float,
        *,
        at_beacon: bool,
    ) -> tuple[Decision, list[Sale]]:
        """The ads and sales of one page. With `at_beacon`, every sale waits for its beacon."""
        expires = int(now) + self._context.config.server.impression_ttl_seconds
        ads = []
        sales = []
        for index, award in enumerate(settlement.awards):
            slot = view.slots[index]
            sale = Sale(decision_id, index, slot.placement, "none", "", expires, float(award.price))
            sale.worth = float(award.worth)
            sale.labels = self._context.page_labels(view, slot)
            creative = None
            if award.offer:
                _name_buyer(sale, award.offer)
            else:
                creative = self._choose_creative(sale, award.contract_id, slot)

            ad = _bare_ad(sale, award, slot, quote.floors[index])
            if sale.source != "none":
                sale.deferred = at_beacon or bool(ad.header_bid) or slot.is_played
                ad.impression_url = self._impression_url(sale, slot, base_url, now)

            if creative:
                if creative.landing_url():
                    ad.click_url = self._tracker.click_url(
                        base_url, sale, creative, now, view.privacy
                    )
                context = self._render_context(ad, sale, award, slot, view, base_url)
                ad_format = creative.ad_format
                setattr(ad, ad_format.ad_field, ad_format.render(creative, context))
            elif isinstance(award.offer, Bid):
                bid = award.offer
                assert bid.ad and bid.ad_format
                if landing := bid.ad.landing_url:
                    ad.click_url = self._tracker.click_url_to(base_url, sale, landing, now)
                context = self._render_context(ad, sale, award, slot, view, base_url)
                markup = bid.ad_format.render_bid(
                    bid.ad, bid.openrtb.adm or "", bid.expand, context
                )
                setattr(ad, bid.ad_format.ad_field, markup)

            ads.append(ad)
            sales.append(sale)

        passed_over = quote.sponsored.passed_over if quote.sponsored else None
        return Decision(decision_id, ads, passed_over or None), sales

    def _choose_creative(self, sale: Sale, contract_id: str | None, slot: Slot) -> Creative | None:
        """The contract's next creative that fits, or with no contract a house ad.

        It fills in the sale's buyer and creative too.
        """
        if contract_id:
            record = self._context.ledger.contracts.records[contract_id]
            creatives = record.contract.creatives
        else:
            creatives = self._context.config.house

        sale.name = contract_id or ""
        at = self._rotation.next(sale.name, creatives, slot.formats)
        if at is None:
            return None

        sale.source = "contract" if contract_id else "house"
        sale.size = creatives[at].size_or_format
        ids = record.creative_ids if contract_id else self._house_ids()
        sale.creative = ids[at]
        return creatives[at]

    def _house_ids(self) -> list[str]:
        house = self._context.config.house
        if self._house[0] is not house:
            self._house = house, house_ids(house)
        return self._house[1]

    def _impression_url(self, sale: Sale, slot: Slot, base_url: str, now: float) -> str:
        if not sale.deferred:  # It is booked now, so its beacon only counts a render.
            booked = replace(sale, worth=None, billing_url=None, permit=None)
            return self._tracker.impression_url(base_url, booked)
        if sale.contract:
            sale.hold = self._context.limit_checks.limits.held_meter(sale.contract, slot, now)
        return self._tracker.impression_url(base_url, sale)

    def _render_context(
        self, ad: Ad, sale: Sale, award: Award, slot: Slot, view: PageView, base_url: str
    ) -> RenderContext:
        return RenderContext(
            id=sale.id,
            slot=slot,
            privacy=view.privacy,
            contract_id=ad.contract,
            advertiser=award.contract.advertiser if award.contract else None,
            impression_url=ad.impression_url or "",
            click_url=ad.click_url,
            playback_urls=self._tracker.playback_urls(base_url, sale) if slot.is_played else {},
        )


def _name_buyer(sale: Sale, offer: Offer) -> None:
    """Fill in who bought the slot. The caller's own bid has no name."""
    sale.source = "exchange"
    if isinstance(offer, Bid):
        sale.name = offer.exchange
        sale.bidder = offer.bidder
        sale.size = offer.size
        sale.creative = offer.creative
        sale.deal = offer.deal
        sale.billing_url = offer.billing_url
        sale.permit = offer.permit
        if offer.rate:
            sale.currency = offer.rate.currency
            sale.rate = offer.rate.factor
    elif isinstance(offer, HeaderOffer):
        sale.name = HEADER_BIDDING
        sale.bidder = offer.bid.bidder[:64]
        sale.size = offer.bid.size


def _bare_ad(sale: Sale, award: Award, slot: Slot, floor: Micros | None) -> Ad:
    """An ad without its markup and tracking URLs."""
    offer = award.offer
    return Ad(
        slot=slot.id,
        source=sale.source,
        contract=award.contract_id,
        html=None,
        size=sale.size if sale.size in slot.sizes else None,
        price=award.price / MICROS_PER_CPM,
        reserve=None if floor is None else floor / MICROS_PER_CPM,
        exchange=offer.exchange if isinstance(offer, Bid) else None,
        creative=sale.creative or None,
        bidder=sale.bidder or None,
        header_bid=offer.bid.id if isinstance(offer, HeaderOffer) else None,
        deal=sale.deal or None,
    )


def decision_event(decision: Decision, sales: list[Sale], now: float) -> bytes:
    """The encoded event that tells of a decision and each of its ads."""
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
