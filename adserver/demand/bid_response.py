"""Read an exchange's reply, and keep the bids that may compete."""

import re
from collections.abc import Sequence
from itertools import count

import msgspec
from msgspec import Struct

from adserver.campaigns.formats import vast
from adserver.campaigns.inventory import Slot
from adserver.config.schema import AuctionConfig
from adserver.core.money import MAX_CPM, MICROS_PER_CPM, Micros, Rates, to_micros
from adserver.demand.bid import Bid, BidResponse, OpenRtbBid, SeatBid
from adserver.demand.bid_markup import markup_fault
from adserver.demand.deals import SlotDeals
from adserver.demand.notice_hosts import MAX_URL_LENGTH, NoticeHosts
from adserver.demand.outcomes import BidOutcome

MAX_BIDS = 256  # In one reply.
MAX_MACROS_IN_URL = 32
MAX_TAGS_IN_REPLY = 4 * vast.MAX_TAGS  # XML is read on the event loop.

_group_numbers = count()
_UNREADABLE = ValueError, RecursionError

_read_response = msgspec.json.Decoder(BidResponse).decode
_read_bid = msgspec.json.Decoder(OpenRtbBid).decode


class _RequestedSlots(Struct, gc=False):
    slots: Sequence[Slot]
    floors: Sequence[Micros | None]
    terms: Sequence[SlotDeals] | None
    tags_left: int = MAX_TAGS_IN_REPLY


class BidReader:
    def __init__(
        self,
        exchange: str,
        currency: str,
        rules: AuctionConfig,
        hosts: NoticeHosts,
        rates: Rates | None = None,
    ) -> None:
        self._rates = rates or {}
        self._hosts = hosts
        self._exchange = exchange
        self._currency = currency
        self._blocked_domains = {_domain(domain) for domain in rules.blocked_domains}
        self._blocked_categories = {category.upper() for category in rules.blocked_categories}

    def read(
        self,
        body: bytes,
        auction_id: str,
        slots: Sequence[Slot],
        floors: Sequence[Micros | None],
        terms: Sequence[SlotDeals] | None = None,
    ) -> tuple[BidOutcome, list[Bid]]:
        """The outcome and every readable bid. One with a `fault` is owed a loss notice only."""
        if not body or body.isspace():
            return BidOutcome.NO_BID, []
        try:
            response = _read_response(body)
        except _UNREADABLE:
            return BidOutcome.MALFORMED, []
        offered = sum(len(seat.bid or ()) for seat in response.seatbid or ())
        if not offered:
            return BidOutcome.NO_BID, []
        if offered > MAX_BIDS:
            return BidOutcome.OVERSIZED, []
        if response.id != auction_id:
            return BidOutcome.WRONG_ID, []

        bids: list[Bid] = []
        asked = _RequestedSlots(slots, floors, terms)
        for seat in response.seatbid or ():
            bids += self._seat_bids(seat, response, asked)
        faults = [bid.fault for bid in bids] or [BidOutcome.MALFORMED]
        return (BidOutcome.BID if None in faults else faults[0] or BidOutcome.BID), bids

    def _seat_bids(self, seat: SeatBid, response: BidResponse, asked: _RequestedSlots) -> list[Bid]:
        raws = seat.bid or ()
        group = next(_group_numbers) if seat.group == 1 and len(raws) > 1 else None
        bids = []
        for raw in raws:
            try:
                wire = _read_bid(raw)
            except _UNREADABLE:
                continue
            bid = Bid(
                -1, 0, group, exchange=self._exchange, wire=wire, response=response, seat=seat.seat
            )
            bid.fault = self._check(bid, asked)
            bids.append(bid)
        if group is not None:
            fault = next((bid.fault for bid in bids if bid.fault), None)
            if not fault and len({bid.slot for bid in bids}) < len(raws):
                fault = BidOutcome.MALFORMED
            for bid in bids:
                bid.fault = bid.fault or fault
        return bids

    def _check(self, bid: Bid, asked: _RequestedSlots) -> BidOutcome | None:
        """Fill in the bid's slot, price and size, or return what is wrong with it."""
        wire = bid.wire
        if _swells(wire.nurl) or _swells(wire.burl) or _swells(wire.lurl):
            wire.lurl = None
            return BidOutcome.OVERSIZED
        if (currency := (bid.response.cur or "USD").upper()) != self._currency:
            bid.rate = self._rates.get(currency)
            if not bid.rate:
                return BidOutcome.WRONG_CURRENCY
        for at, slot in enumerate(asked.slots):
            if slot.id == wire.impid and (floor := asked.floors[at]) is not None:
                break
        else:
            return BidOutcome.WRONG_SLOT
        if fault := _price_fault(bid, floor, asked.terms[at] if asked.terms else None):
            return fault
        bid.slot = at
        bid.place = slot
        if wire.adm:
            cost = sum([each.parsing_cost(wire.adm) for each in slot.ad_formats])
            if cost > min(vast.MAX_TAGS, asked.tags_left):
                return BidOutcome.OVERSIZED
            asked.tags_left -= cost
        if fault := markup_fault(bid):
            return fault
        if self._blocked_domains and any(map(self._blocks_domain, wire.adomain or ())):
            return BidOutcome.BLOCKED_DOMAIN
        if self._blocked_categories and any(map(self._blocks_category, wire.cat or ())):
            return BidOutcome.BLOCKED_CATEGORY
        if wire.burl:
            bid.billing_url = bid.expand(wire.burl[: 2 * MAX_URL_LENGTH])
            bid.permit = self._hosts.permit(bid.billing_url)
            if not bid.permit:
                return BidOutcome.UNBILLABLE
        return None if wire.adm or wire.nurl else BidOutcome.NO_MARKUP

    def _blocks_domain(self, claimed: str) -> bool:
        parts = _domain(claimed)[-253:].split(".")
        return any(".".join(parts[at:]) in self._blocked_domains for at in range(len(parts)))

    def _blocks_category(self, category: str) -> bool:
        category = category.strip().upper()
        return not self._blocked_categories.isdisjoint((category, category.partition("-")[0]))


def _swells(url: str | None) -> bool:
    return url is not None and url.count("${AUCTION_") > MAX_MACROS_IN_URL


def _price_fault(bid: Bid, floor: Micros, terms: SlotDeals | None) -> BidOutcome | None:
    """Fill in the deal and the prices. A bid is held to the floor in its own currency."""
    stated = bid.wire.price
    rate = bid.rate
    deal = None
    highest = MAX_CPM / rate.worth if rate else MAX_CPM
    if type(stated) not in (int, float) or not 0 <= stated <= highest:
        return BidOutcome.BAD_PRICE
    if terms and bid.wire.dealid not in (None, ""):
        if str(bid.wire.dealid) not in terms.deals:
            return BidOutcome.UNKNOWN_DEAL
        deal, floor = terms.deals[str(bid.wire.dealid)]
        if deal.seats and bid.seat not in deal.seats:
            return BidOutcome.WRONG_SEAT
        bid.deal = deal.id
    elif terms and terms.private:
        return BidOutcome.DEAL_REQUIRED

    own_floor = rate.to_theirs(floor) if rate else floor
    if stated < own_floor / MICROS_PER_CPM:
        return BidOutcome.BELOW_DEAL_FLOOR if deal else BidOutcome.BELOW_FLOOR
    bid.offered = max(own_floor, to_micros(stated))
    bid.charged = own_floor if deal and deal.fixed_price else bid.offered
    bid.price = rate.to_ours(bid.charged) if rate else bid.charged
    return None


def _domain(text: str) -> str:
    """Bidders write domains in any case, and some write a whole URL."""
    return re.split(r"[/:?#]", text.strip().lower().split("//", 1)[-1], maxsplit=1)[0].rstrip(".")
