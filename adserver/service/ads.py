"""Dress what the engine awarded as ads: markup and tracking URLs."""

from msgspec import Struct

from adserver.core.contract import Creative
from adserver.core.money import MICROS_PER_CPM
from adserver.core.quote import Award, Quote, Settlement
from adserver.exchange.bid_response import Bid
from adserver.exchange.notices import MAX_URL_LENGTH
from adserver.service.caps import Caps
from adserver.service.context import Context
from adserver.service.creatives import Rotation, markup
from adserver.service.events import Source
from adserver.service.tracking import ClickTicket, ImpressionTicket, Tracking, target_number


class Ad(Struct, omit_defaults=True, gc=False):
    """One slot's ad. Prices are CPMs. `html` is None for no ad, and for the caller's own bid."""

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


class Decision(Struct, gc=False):
    """One page view's ads, in the order of its slots."""

    id: str
    ads: list[Ad]


class AdWriter:
    def __init__(self, context: Context, tracking: Tracking, caps: Caps) -> None:
        self._context = context
        self._tracking = tracking
        self._caps = caps
        self._rotation = Rotation()

    def write(
        self, decision_id: str, quote: Quote, settlement: Settlement, base_url: str, now: float
    ) -> Decision:
        config, ads = self._context.config, []
        for index, award in enumerate(settlement.awards):
            slot, floor = quote.view.slots[index], quote.floors[index]
            ad = Ad(slot.id, "none", None, None, None, award.price / MICROS_PER_CPM)
            ad.reserve = None if floor is None else floor / MICROS_PER_CPM
            ads.append(ad)

            creative: Creative | None = None
            if award.contract:
                ad.source, ad.contract = "contract", award.contract.id
                creative = self._rotation.next(ad.contract, award.contract.creatives, slot.sizes)
            elif award.offer:
                ad.source = "exchange"
                if isinstance(bid := award.offer, Bid):
                    ad.exchange, ad.size = bid.exchange, bid.size
                    ad.html = bid.expand(bid.wire.adm or "")
            elif creative := self._rotation.next("", config.house, slot.sizes):
                ad.source = "house"
            else:
                continue

            about = decision_id, index, slot.id, ad.source, ad.contract or ad.exchange or ""
            if creative:
                if creative.click_url:
                    expires = int(now) + config.server.click_ttl_seconds
                    click = ClickTicket(*about, expires, target_number(creative))
                    ad.click_url = self._tracking.click_url(base_url, click)
                ad.size, ad.html = creative.size, markup(creative, ad.click_url)
            expires = int(now) + config.server.impression_ttl_seconds
            ticket = ImpressionTicket(*about, expires, float(award.price))
            if config.count_on == "render":
                self._defer_booking(ticket, award, settlement, now)
            ad.impression_url = self._tracking.impression_url(base_url, ticket)
        return Decision(decision_id, ads)

    def _defer_booking(
        self, ticket: ImpressionTicket, award: Award, settlement: Settlement, now: float
    ) -> None:
        ticket.bound = float(award.worth)
        if award.contract:
            ticket.hold = self._caps.hold(award.contract, now)
        elif isinstance(bid := award.offer, Bid) and bid.wire.burl:
            # One character too many still gets a long URL refused when it is due.
            ticket.billing_url = bid.expand(bid.wire.burl)[: MAX_URL_LENGTH + 1]
